"""The data, processes, signals and systematics of every plot of an analysis."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Self

from histagree.analysis import datasets, yields
from histagree.analysis.plots import Builder, ObservedData, Plots, located
from histagree.analysis.variations import SystematicsOfPlots
from histagree.batch import categories
from histagree.batch.comparing import compare_distributions
from histagree.batch.distribution import Distribution
from histagree.batch.patterns import check_patterns, selected
from histagree.batch.report import Report
from histagree.batch.rules import Rules
from histagree.batch.yields import Yields
from histagree.errors import HistagreeWarning, InputError
from histagree.fit import prefit
from histagree.io.files import InFile, OpenFiles
from histagree.io.hist import to_hist
from histagree.messages import printable, some
from histagree.records.sums import merge

if TYPE_CHECKING:
    from histagree.fit.model import Model
    from histagree.fit.result import Fit
    from histagree.stats.toys import Method

Names = str | Iterable[str]


class Analysis:
    """For each plot: the data, the named processes, the signals and the systematics.

    Args:
        data: A histogram, or a collection as `compare_all` takes it: a file, a directory or a
            pattern in one, or a dict. A list stands for its sum.
        processes: A dict with the same for each process, from the bottom of the stack up. In a
            list, they go by the names of their histograms, directories or files.
        signal: The same. Signals are drawn, and not tested.
        systematics: As for `compare_all`, with names of processes in `of`. ``{"kind": "find"}``
            takes the ``Up`` and ``Down`` histograms beside each process in its file.

    Raises:
        InputError: The arguments don't fit each other, or make no plot. A bad histogram only
            gets the status ``"error"`` in `compare`.

    Examples:
        >>> data = {"pt": [310, 95], "eta": [220, 185]}
        >>> top = {"pt": [200, 70], "eta": [150, 120]}
        >>> wjets = {"pt": [100, 30], "eta": [60, 70]}
        >>> Analysis(data, {"top": top, "wjets": wjets})
        Analysis of 2 plots
        Plots      pt, eta
        Processes  top, wjets
    """

    _model: Model | None = None
    _take_apart: Callable[[Any], Any] | None = None
    _paths: tuple[tuple[str, str], ...] = ()
    """Its files, each with its label. A report keeps them, to guard them in another process too."""

    def __init__(
        self, data: Any, processes: Any, *, signal: Any = None, systematics: Any = ()
    ) -> None:
        with OpenFiles() as files:
            holdings, roles = datasets.by_arguments(data, processes, signal, files)
            # What the data's histograms are called in their directories.
            leaves = {
                part.name.rpartition("/")[2] if isinstance(part, InFile) else variable
                for variable, by_dataset in holdings.parts.items()
                for part in by_dataset.get(roles.data[0], ())
            }
            builder = Builder(roles, SystematicsOfPlots(systematics, roles, files), files)
            plots = builder.build(holdings)
        distributions = located(plots.distributions, by_pattern=len(leaves) == 1)
        self._hold(replace(plots, distributions=distributions), holdings)

    @classmethod
    def from_hists(
        cls,
        output: Any,
        *,
        data: Names,
        process: str | None = None,
        variation: str | None = None,
        by: str | Sequence[str] | None = None,
        signal: Names = (),
        groups: Mapping[Any, Names] | None = None,
        factors: Mapping[str, float] | None = None,
        systematics: Any = (),
    ) -> Self:
        """Take apart the histograms that a processor filled. Plots are named ``variable/region``.

        Wherever datasets are named, a shell-style pattern or a list serves too.

        Args:
            output: A histogram with the datasets on an axis, or a dict of such by variable.
                Without `process`, it is ``{dataset: {variable: histogram}}``.
            data: The datasets whose sum is the data.
            process: The axis of the datasets.
            variation: The axis of the variations, which are paired as by `Systematic.find`. By
                default, any that has the label ``"nominal"``.
            by: The axis of the regions, or a list of several. Each label gets a plot of its own.
            signal: Datasets or groups that are drawn, and not tested.
            groups: The datasets of each process, from the bottom of the stack up. Those of the
                key `None` are left out. One that is in no group is a process of its own.
            factors: What multiplies the weights of a dataset or a group, such as its cross
                section times the luminosity over its sum of weights.
            systematics: Further ones, with names of processes in `of`.
                ``{"kind": "find", "exclude": patterns}`` leaves out some variations.

        Raises:
            InputError: A name is wrong, a dataset has two roles, or there is no plot.

        Warns:
            HistagreeWarning: `groups` does not mention a dataset, or events end up in no plot.
        """
        regions = categories.keys(by)
        axes = [key for key in (process, variation, *regions) if key is not None]
        if not all(isinstance(key, str) for key in axes) or len(set(axes)) < len(axes):
            raise InputError(f"process, variation and by must name different axes, not {axes}.")
        with OpenFiles() as files:
            holdings = datasets.of_output(output, process, files, axes)
            datasets.check_datasets(holdings, data, files)
            roles = datasets.assign(
                list(holdings.datasets), data=data, signal=signal, groups=groups, factors=factors
            )
            uncertainties = SystematicsOfPlots(systematics, roles, files)
            plots = Builder(roles, uncertainties, files, variation=variation, by=regions).build(
                holdings
            )
        analysis = object.__new__(cls)
        analysis._hold(plots, holdings)
        analysis._take_apart = ObservedData(process, variation, regions, roles)
        return analysis

    @classmethod
    def from_datacard(cls, path_or_paths: Any, *, mass: float | str | None = None) -> Self:
        """Read a datacard of Combine, or several that are combined. Each channel is a plot.

        Args:
            path_or_paths: One card, a list of cards, or a dict that names each.
            mass: What stands for ``$MASS`` in the names of its shapes.

        Raises:
            InputError: A card has something that can't be honoured. The message names the line.
        """
        from histagree.fit.datacard import read_datacard

        return cls._of_model(read_datacard(path_or_paths, mass=mass))

    @classmethod
    def from_workspace(cls, path_or_dict: Any) -> Self:
        """Read a HistFactory workspace in pyhf's JSON. Each channel is a plot."""
        from histagree.fit.workspace import read_workspace

        return cls._of_model(read_workspace(path_or_dict))

    @classmethod
    def _of_model(cls, model: Model) -> Self:
        analysis = object.__new__(cls)
        of_regions = [note for region in model.regions.values() for note in region.notes]
        # These change the templates. The others concern only a fit.
        codes = ("combine-rule", "negative-bin", "empty-process")
        notes = [*model.notes, *(note for note in of_regions if note.code in codes)]
        analysis._plots = Plots(notes=[note.message for note in notes])
        analysis._model = model
        analysis._paths = tuple((path, path) for path in model.paths)
        return analysis

    def _hold(self, plots: Plots, holdings: datasets.Holdings) -> None:
        self._plots = plots
        sums = (parts for by_dataset in holdings.parts.values() for parts in by_dataset.values())
        files = (part.file for parts in sums for part in parts if isinstance(part, InFile))
        self._paths = tuple({file.path: file.label for file in files}.items())
        if plots.warnings:
            warnings.warn(printable(" ".join(plots.warnings)), HistagreeWarning, stacklevel=3)

    @property
    def distributions(self) -> dict[str, Distribution]:
        """Each plot by its name."""
        if self._model is not None and not self._plots.distributions:  # A fit does without them.
            self._plots = replace(self._plots, distributions=prefit.distributions(self._model))
        return self._plots.distributions

    @property
    def data(self) -> dict[str, Any]:
        """The data of each plot as a `hist.Hist`, which `Report.annotate` takes."""
        return {name: to_hist(plot.data) for name, plot in self.distributions.items()}

    @property
    def prediction(self) -> dict[str, Any]:
        """The sum of the processes of each plot, in the same form."""
        return {
            name: to_hist(merge(list(plot.processes.values())).replace(name="Prediction"))
            for name, plot in self.distributions.items()
        }

    def compare(self, *, own_systematics: bool = True, **options: Any) -> Report:
        """Test the data of each plot against the sum of its processes, and give one verdict.

        Args:
            own_systematics: Whether the analysis's own apply. Any in `systematics` add to them.
            **options: Those of `compare_all`, but `scale` is 1 unless it is given, so that the
                yields are tested too. ``scale=None`` tests the shapes alone.
        """
        plots, distributions = self._plots, self.distributions
        if not own_systematics:
            distributions = {
                name: replace(plot, systematics=()) for name, plot in distributions.items()
            }
        report = compare_distributions(
            distributions, unfit=plots.unusable, notes=plots.notes, **options
        )
        paths = {**dict(self._paths), **report.paths}
        return replace(report, take_apart=self._take_apart, paths=paths)

    def fit(
        self,
        *,
        only: Names = (),
        exclude: Names = (),
        signal_strength: float | None = 0,
        method: Method = "calibrated",
        rebin: Any = None,
        config: Any = None,
    ) -> Fit:
        """Fit all regions at once, with shared nuisances, and give one goodness of fit.

        Args:
            only: Shell-style patterns of the plots to fit. Different variables of one region
                share their events, so at most one of them may be chosen.
            exclude: Shell-style patterns of plots to leave out.
            signal_strength: What multiplies the signals. `None` fits it.
            method: ``"calibrated"``, ``"asymptotic"`` or `Toys`.
            rebin: Merges bins, as in `compare`.
            config: The rules of `compare`. Their ``rebin``, ``range``, ``blind`` and ``skip``
                apply, so that the fit takes the bins of the plots. No other rule does.
        """
        from histagree.fit.running import fit

        rules = None if rebin is None and config is None else Rules({"rebin": rebin}, config=config)
        for name, (status, reason) in selected(self._plots.unusable, only, exclude).items():
            if status != "skipped" and not (rules and rules.settings(name).skip):
                raise InputError(f"{name} can't be fitted: {reason} Leave it out with exclude=.")
        return fit(
            self._plots.distributions,
            self._model,
            only=only,
            exclude=exclude,
            signal_strength=signal_strength,
            method=method,
            unusable=self._plots.unusable,
            rules=rules,
        )

    def yields(
        self, *, only: Names = (), exclude: Names = (), blind: Any = None, config: Any = None
    ) -> Yields:
        """The events of each process, their total, the signals and the data in each plot.

        Flow bins count. The errors are those before any fit, and a systematic that several
        processes share adds up linearly in their total.

        Args:
            only: Shell-style patterns of the plots to list.
            exclude: Shell-style patterns of plots to leave out.
            blind: `True`, or what `compare` got: no data are listed.
            config: The rules of `compare`. A region in which they blind any bin of any plot has
                no data, as its total would give those bins away. No other rule applies.

        Warns:
            HistagreeWarning: A plot is in error or missing, or a rule matches nothing.
        """
        known = [*self.distributions, *self._plots.unusable]
        check_patterns(known, only, exclude)
        rules = Rules({"blind": blind}, (), (), config)
        hidden = {name for name in known if rules.settings(name).options.blind is not None}
        complaints = rules.complaints(known)
        regions = {plot.region for name, plot in self.distributions.items() if name in hidden}
        rows, faults = yields.table(selected(self.distributions, only, exclude), regions)
        unusable = selected(self._plots.unusable, only, exclude)
        faults |= {
            name: reason for name, (status, reason) in unusable.items() if status != "skipped"
        }
        if faults:
            reason = next(iter(faults.values()))
            complaints.append(f"There are no yields of {some(list(faults))}. {reason}")
        if complaints:
            warnings.warn(printable(" ".join(complaints)), HistagreeWarning, stacklevel=2)
        return rows

    def __repr__(self) -> str:
        plots = self.distributions.values()
        names_by_title = {
            "Plots": list(self.distributions),
            "Processes": [name for plot in plots for name in plot.processes],
            "Signals": [name for plot in plots for name in plot.signals],
            "Systematics": [systematic.name for plot in plots for systematic in plot.systematics],
            "Unusable": list(self._plots.unusable),
        }
        rows = {
            title: _as_many_as_fit(list(dict.fromkeys(names)))
            for title, names in names_by_title.items()
            if names
        }
        width = max(map(len, rows))
        lines = [
            f"Analysis of {len(plots):,} {'plot' if len(plots) == 1 else 'plots'}",
            *(f"{title:{width}}  {names}" for title, names in rows.items()),
            *self._plots.notes,
        ]
        return "\n".join(map(printable, lines))


def _as_many_as_fit(names: list[str]) -> str:
    """As many as fit on a line."""
    fitting = sum(length <= 70 for length in accumulate(len(name) + 2 for name in names))
    return some(names, max(fitting, 1))

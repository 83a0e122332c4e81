"""How results are pickled, so that every later release can open them.

An ordinary pickle names the module of each object's class, and so breaks when a class moves. Ours
name one function, `restore_v1`, and give it each record's kind and its fields by name. A class
that can end up inside a `Comparison`, a `Report` or a `Fit` is marked with `by_fields` or
`by_state`, and has a line in `HOMES`. After that:

- To move the class, change that line.
- To add a field, give it a default.
- To rename or drop a class or a field, translate the old name in `restore_v1`.

Releases up to 0.2.0 made ordinary pickles. The second half of this module opens those, and is the
only place that knows their names. `tests/samples/` has pickles from every release.

Classes are imported by name when a pickle asks for them, so this module depends on no other.
"""

from __future__ import annotations

import copyreg
import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Fields = dict[str, Any]
Record = TypeVar("Record")

HOMES = {
    "Allowance": "records.size",
    "Axis": "records.axis",
    "Band": "records.contents",
    "BaselineFacts": "records.details",
    "Binned": "records.binned",
    "BlindAlong": "comparison.selection",
    "Bump": "stats.scan.bump_hunt",
    "Changes": "records.changes",
    "Comparison": "comparison.result",
    "Contents": "records.contents",
    "Crosscheck": "records.details",
    "Details": "records.details",
    "Diagnostic": "records.diagnostic",
    "Entry": "batch.report",
    "File": "io.files",
    "Find": "batch.pair",
    "Fit": "fit.result",
    "FittedValue": "fit.result",
    "InFile": "io.files",
    "Nuisances": "records.contents",
    "ObservedData": "analysis.plots",
    "Options": "comparison.options",
    "Pair": "batch.pair",
    "PairLoader": "batch.pair",
    "PlaceInFirst": "batch.categories",
    "Report": "batch.report",
    "Roles": "analysis.datasets",
    "RootState": "records.binned",
    "Sharing": "records.contents",
    "Side": "records.details",
    "Size": "records.size",
    "Systematic": "comparison.systematic",
    "Toys": "stats.toys",
    "Trend": "records.window",
    "Varied": "batch.pair",
    "Window": "records.window",
}
"""Where each kind of record is defined today."""


def by_fields(cls: type[Record]) -> type[Record]:
    """Pickle a dataclass or a named tuple as the arguments of its constructor."""
    if issubclass(cls, tuple):
        names = vars(cls)["_fields"]
    else:
        names = [field.name for field in _fields(cls) if field.init]
    _register(cls, lambda record: {name: getattr(record, name) for name in names})
    return cls


def by_state(cls: type[Record]) -> type[Record]:
    """Pickle a class whose ``__getstate__`` chooses the arguments of its constructor."""
    _register(cls, lambda record: record.__getstate__())
    return cls


def _fields(record: Any) -> Sequence[Any]:
    import dataclasses  # It would add half to the time of ``import histagree``.

    return dataclasses.fields(record)


def _register(cls: Any, fields_of: Callable[[Any], Fields]) -> None:
    kind = cls.__name__
    copyreg.pickle(cls, lambda record: (restore_v1, (kind, fields_of(record))))
    if kind in _OLD_STATES:
        cls.__setstate__ = lambda record, state: _set_old_state(record, kind, state)
        cls.__reduce__ = lambda record: _reduced_subclass(record, cls, fields_of(record))


def _reduced_subclass(record: Any, base: Any, fields: Fields) -> tuple[Any, ...]:
    """An instance of a user's subclass is pickled as its base, and the attributes that it adds."""
    known = {field.name for field in _fields(base)} | set(dir(base))
    added = {
        key: value for key, value in getattr(record, "__dict__", {}).items() if key not in known
    }
    return restore_subclass_v1, (type(record), base.__name__, fields, added)


def restore_subclass_v1(cls: Any, kind: str, fields: Fields, added: Fields) -> Any:
    """`restore_v1` for a user's subclass, whose constructor may take anything. It never moves."""
    base, record = restore_v1(kind, fields), object.__new__(cls)
    of_base = {field.name: getattr(base, field.name) for field in _fields(base)}
    for name, value in (of_base | added).items():
        object.__setattr__(record, name, value)
    return record


def restore_v1(kind: str, fields: Fields) -> Any:
    """Make a record from its fields. Pickles name this function: it never moves or changes form."""
    if kind == "Binned":  # Its constructor takes a user's arrays, not its fields.
        return _imported(HOMES[kind], "assemble")(**fields)
    if kind == "Comparison":
        return _class(kind)(**fields, test_each=_test_each)
    return _class(kind)(**fields)


def _test_each(result: Any) -> Any:
    """What makes `Comparison.each`. It is code, so it is not in the pickle."""
    return _imported("batch.execution", "each_against_the_rest")(result)


@cache
def _class(kind: str) -> Any:
    if kind not in HOMES:
        raise ImportError(f"This pickle holds a {kind} from a later histagree. Upgrade to open it.")
    return _imported(HOMES[kind], kind)


@cache
def _imported(module: str, name: str) -> Any:
    return getattr(import_module(f"histagree.{module}"), name)


# The ordinary pickles of the first release ("release 1") and of 0.2.0. For each object, these make
# an empty instance of a class, and then hand its state to __setstate__. So an old name leads to
# today's class, and the state is translated into today's fields.

OLD_MODULES = {
    "analysis.observed": ["observed"],
    "analysis.roles": ["Roles"],
    "axis": ["Axis"],
    "batch.bins": ["Bins", "Reread"],
    "batch.entry": ["Entry"],
    "batch.loading": ["PairLoader"],
    "batch.overview": ["Overview"],
    "batch.shelf": ["File", "InFile"],
    "binned": ["Binned", "Note", "RootState"],
    "diagnostic": ["Diagnostic"],
    "fitting": ["Fit"],
    "fitting.result": ["Fit", "FittedValue"],
    "pipeline": [],
    "pipeline.options": ["Options"],
    "pipeline.problem": ["unpickled"],
    "readers": [],
    "readers.files": ["File", "InFile"],
    "result": ["Comparison", "Crosscheck", "Diagnostic", "Inputs", "Side", "StoredDetails"],
    "sharing": ["Sharing"],
    "stats.scan.bump": ["Bump"],
    "systematic": ["Systematic"],
    "window": ["Trend", "Window"],
}
"""The modules that are gone, and what is sought in each.

Old pickles also name `batch.categories`, `batch.pair`, `batch.report` and `stats.toys`.
"""


class _OldModules:
    """Finds and loads the `OLD_MODULES` for the import system, which asks it last."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, module = fullname.partition(".")
        if package != "histagree" or module not in OLD_MODULES:
            return None
        return ModuleSpec(fullname, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """An ordinary module will do."""

    def exec_module(self, module: ModuleType) -> None:
        for name in OLD_MODULES[module.__name__.removeprefix("histagree.")]:
            setattr(module, name, _successor(name))


def keep_old_modules_importable() -> None:
    sys.meta_path.append(_OldModules())


def _successor(name: str) -> Any:
    """What stands for a class or a function that old pickles name."""
    if name in _OLD_TUPLES:
        # A pickle makes a named tuple by its class's __new__, which may return anything.
        return type(name, (), {"__new__": lambda _, *items: _OLD_TUPLES[name](*items)})
    if name == "unpickled":
        return _contents
    if name == "observed":
        return _class("ObservedData")  # `_report` takes it out of its partial.
    return _class("PairLoader" if name == "Reread" else name)


def _contents(
    histograms: Sequence[Any], components: Sequence[Any], box: Any, blinded: Any, variance: Any
) -> Any:
    """What a plot draws: ``Inputs`` in release 1, and a ``Problem`` in 0.2.0."""
    return _class("Contents")(
        axes=histograms[0].axes,
        histograms=tuple(histograms),
        components=tuple(components),
        box=box,
        blinded=blinded,
        systematic_variance=variance,
        flow=True,
    )


def _plot_contents(first: Any, second: Any, both: Any, _complaint: str) -> Fields:
    """``Bins`` of release 1: both sides on common axes, or else each that could be read."""
    if both is not None:
        return {"both": both}
    alone = {}
    for role, histogram in {"first": first, "second": second}.items():
        if histogram is not None:
            every_bin = tuple(slice(0, axis.extent) for axis in histogram.axes)
            alone[role] = _contents([histogram], [histogram], every_bin, None, None)
    return alone


def _diagnostic_of_note(code: str, message: str, severity: str) -> Any:
    return _class("Diagnostic")(code, f"{{name}} {message}", severity=severity)


def _stored_details(*values: Any) -> Fields:
    names = ("significance", "residuals", "contributions", "pulls", "crosschecks")
    return dict(zip(names, values, strict=True))


_OLD_TUPLES: dict[str, Callable[..., Any]] = {
    "Bins": _plot_contents,
    "Inputs": _contents,
    "Note": _diagnostic_of_note,
    "Overview": lambda *_: None,  # A report works it out again.
    "StoredDetails": _stored_details,
}
"""For each named tuple that is gone, what makes today's object from its items."""


def _set_old_state(record: Any, kind: str, state: Any) -> None:
    if isinstance(state, tuple):  # That of a class with slots is (None, the slots by name).
        _, state = state
    record.__init__(**_OLD_STATES[kind](state))


def _renamed(state: Fields, **new_names: str) -> Fields:
    return {new_names.get(name, name): value for name, value in state.items()}


def _in_order(names: str, state: list[Any]) -> Fields:
    """The state of a frozen dataclass with slots is a list of its fields."""
    return dict(zip(names.split(), state, strict=True))


def _comparison(state: Fields) -> Fields:
    fields = _renamed(
        state,
        _axes="axes",
        _flow="flow",
        _blinded="blinded_bins",
        _problem="source",
        _inputs="source",
    )
    details = dict(fields.pop("_details"))
    odd_ones = details.pop("odd_ones", None)
    return fields | {
        "details": _class("Details")(**details),
        "stored_odd_ones": odd_ones,
        "test_each": _test_each,
    }


def _entry(state: list[Any]) -> Fields:
    common = "name status reason comparison adjusted_pvalue"
    if len(state) > 6:
        return _in_order(f"{common} pvalue test expected kind is_copy contents", state)
    # In release 1, a verdict always rested on the comparison's own p-value.
    fields = _in_order(f"{common} contents", state)
    result = fields["comparison"]
    if result is not None:
        fields |= {"pvalue": result.pvalue, "test": result.test}
    return fields | {"is_copy": fields["reason"].startswith("Equal in every tested bin.")}


def _report(state: Fields) -> Fields:
    take_apart = state.get("_take_apart")
    return {
        "entries": list(state["_entries"].values()),
        **{name: state[name] for name in ("new", "reference", "alpha", "correction", "notes")},
        "by": state["_by"],
        "runs": state.get("_runs", {}),
        "alphas": state.get("_alphas", {}),
        "one_for_many": state.get("_one_for_many", False),
        # Only the labels of the inputs were kept, which are their paths as they were given.
        "paths": {label: label for label in state.get("_labels", ())},
        "take_apart": take_apart and take_apart.func(*take_apart.args),
    }


def _pair_loader(state: Fields) -> Fields:
    # Release 1 didn't clean its inputs, so its checksums are those of untested contents.
    tested = state.get("tested", False)
    return {"pair": state["pair"], "checksum": state["checksum"], "tested": tested}


_OLD_STATES: dict[str, Callable[[Any], Fields]] = {
    "Axis": dict,
    "Comparison": _comparison,
    "Diagnostic": partial(_in_order, "code message bins severity"),
    "Entry": _entry,
    "Fit": partial(_renamed, _drawn="shown"),
    "Options": dict,
    "Pair": partial(
        _renamed,
        pending="variations",
        exact="must_be_identical",
        shared="cross_term",
        again="reference_reused",
    ),
    "PairLoader": _pair_loader,
    "Report": _report,
    "Trend": partial(_in_order, "axis quantity change error reference local_pvalue pvalue along"),
    "Window": partial(_in_order, "range observed expected local_pvalue pvalue box place holds"),
}
"""For each class, what turns its old state into today's fields. Any other's state still fits."""

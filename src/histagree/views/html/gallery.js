// The entries as small plots. Each is drawn when it comes near the screen.

const gallery = byId("gallery");
let disposals = [];

function showGallery(shown) {
  for (const dispose of disposals) dispose();
  const cards = new Map(shown.map((row) => [card(row), row]));
  const watcher = new IntersectionObserver((changes) => {
    for (const { target } of changes.filter(({ isIntersecting }) => isIntersecting)) {
      watcher.unobserve(target);
      fill(target.querySelector(".small"), cards.get(target));
    }
  }, { rootMargin: "300px" });
  disposals = [() => watcher.disconnect()];
  gallery.replaceChildren(...cards.keys());
  for (const made of cards.keys()) watcher.observe(made);
}

function card(row) {
  const numbers = row.pvalue === null ? "" : ` p ${probability(row.pvalue)}`;
  return element("a", { className: `card ${row.status}`, href: addressOf({ entry: row.name }), title: `${row.name}\n${row.remark}` },
    element("b", {}, row.name),
    element("span", {}, element("span", { className: "status" }, statusOf(row)), numbers),
    element("div", { className: "small" }),
    element("span", { className: "remark" }, row.remark));
}

async function fill(holder, row) {
  const picture = row.chunk === undefined ? null : (await detailsOf(row)).pictures[0];
  if (!holder.isConnected) return;
  if (!picture) return holder.append(element("p", { className: "note" }, row.chunk === undefined ? NOT_HELD : "No plot"));
  let charts = [];
  const clear = () => charts.forEach(({ plot }) => plot.destroy());
  disposals.push(clear, fitted(holder, () => {
    clear();
    const view = wholeView(picture);
    const panels = plotOf(picture, view).panels.filter(({ small }) => small).slice(0, picture.rulers[1] ? 1 : 2);
    charts = panels.map((panel) => chart(panel, picture.rulers, view, holder.clientWidth, { panels, small: true }));
    holder.replaceChildren(...charts.map((one) => one.holder));
  }));
}

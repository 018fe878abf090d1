
// The timeline. Times are milliseconds of host time, and 0 is when the failure was seen.
(function timeline() {
  const ROW_HEIGHT = 24, BAR_HEIGHT = 20, HEADING = 22, MOST_ROWS = 8, NARROWEST = 18, TICK_SPACING = 120, SHORTEST_SPAN = 0.001;
  const UNFINISHED = ["in_flight", "not_started"];
  const { lanes, items, arrows } = embedded("timeline-data");
  if (!items.length) return;
  const view = byId("lanes"), detail = byId("timeline-detail");
  const inOrder = [...items].sort((a, b) => a.start - b.start);
  const first = Math.min(inOrder[0].start, -SHORTEST_SPAN), last = items.reduce((most, item) => Math.max(most, item.end), 0);
  const margin = (last - first) * 0.06;
  const whole = { from: first - margin / 2, span: last - first + 1.5 * margin };
  let { from, span } = whole;
  let selected = items.find((item) => item.is_suspect) ?? inOrder.find((item) => UNFINISHED.includes(item.look)) ?? inOrder.at(-1);

  // A lane with few items gives each a row, and so room for its text. A crowded one packs them.
  let height = HEADING;
  const headings = lanes.map((title, lane) => {
    const heading = element("div", "lane", title);
    heading.style.top = `${height}px`;
    const own = inOrder.filter((item) => item.lane === lane), ends = [];
    own.forEach((item, index) => {
      item.isAlone = own.length <= MOST_ROWS;
      let row = item.isAlone ? index : ends.findIndex((end) => end <= item.start);
      if (row < 0) row = ends.length < MOST_ROWS ? ends.length : index % MOST_ROWS;
      ends[row] = item.end;
      item.top = height + HEADING + row * ROW_HEIGHT;
    });
    height += HEADING + ends.length * ROW_HEIGHT + 4;
    return heading;
  });
  view.style.height = `${height}px`;

  let width = 0;
  const x = (time) => ((time - from) / span) * width;

  function ticks() {
    const least = (span / width) * TICK_SPACING, power = 10 ** Math.floor(Math.log10(least));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= least);
    const [unit, name] = step >= 1000 ? [1000, "s"] : [1, "ms"];
    const decimals = clamp(-Math.floor(Math.log10(step / unit)), 0, 6);
    return Array.from({ length: Math.ceil(span / step) }, (_, index) => {
      const time = (Math.ceil(from / step) + index) * step;
      const tick = element("div", time ? "tick" : "tick zero", time ? `${(time / unit).toFixed(decimals)} ${name}` : "0");
      tick.style.left = `${x(time)}px`;
      return tick;
    });
  }

  function bar(item) {
    const left = Math.max(x(item.start), -NARROWEST);
    const right = Math.max(Math.min(x(item.end), width + NARROWEST), left + NARROWEST);
    const made = element("div", `bar ${item.look}`);
    made.classList.toggle("moment", item.start === item.end);
    made.classList.toggle("selected", item === selected);
    // The text goes wherever there is most room.
    const room = { inside: right - left, after: width - right, before: left };
    const fits = !item.isAlone || room.inside > 7 * item.text.length + 2 * NARROWEST;
    const side = fits ? "inside" : Object.keys(room).reduce((a, b) => (room[a] >= room[b] ? a : b));
    const text = element("bdi", side, item.text, item.is_suspect ? " (suspect)" : "");
    text.style.maxWidth = `${Math.max(0, room[side] - (side === "inside" ? NARROWEST + 4 : 0))}px`;
    made.append(text);
    made.title = item.detail;
    Object.assign(made.style, { top: `${item.top}px`, left: `${left}px`, width: `${right - left}px` });
    made.onpointerdown = () => select(item);
    return made;
  }

  // A signal comes at the end of its batch, which may be later than the call that waits for it.
  function arrow([signal, wait]) {
    const [a, b] = [items[signal], items[wait]];
    const isDown = b.top > a.top, at = Math.max(a.start, b.start);
    const [x1, y1] = [x(Math.min(at, a.end)) - 8, a.top + BAR_HEIGHT / 2];
    const [x2, y2] = [x(at) + 2, b.top + (isDown ? 0 : BAR_HEIGHT)];
    if (x2 < 0 || x1 > width) return [];
    const made = element("div", "arrow");
    Object.assign(made.style, {
      left: `${x1}px`,
      top: `${y1}px`,
      width: `${Math.hypot(x2 - x1, y2 - y1)}px`,
      transform: `rotate(${Math.atan2(y2 - y1, x2 - x1)}rad)`,
    });
    return [made];
  }

  function draw() {
    width = view.clientWidth;
    if (!width) return;
    const inView = inOrder.filter((item) => item.end >= from && item.start <= from + span);
    view.replaceChildren(...ticks(), element("div", "axis", "host time"), ...headings, ...inView.map(bar), ...arrows.flatMap(arrow));
    detail.textContent = selected.detail;
  }

  function show(newFrom, newSpan) {
    span = newSpan;
    from = clamp(newFrom, whole.from, whole.from + whole.span - span);
    draw();
  }

  // Keeps one time where it is: by default the selected item's, if that is in view.
  function zoom(factor, at = selected.start >= from && selected.start <= from + span ? selected.start : from + span / 2) {
    const newSpan = clamp(span / factor, SHORTEST_SPAN, whole.span);
    show(at - ((at - from) * newSpan) / span, newSpan);
  }

  function select(item) {
    selected = item;
    const isInView = item.end >= from && item.start <= from + span;
    show(isInView ? from : item.start - span / 2, span);
  }
  const step = (by) => select(inOrder[clamp(inOrder.indexOf(selected) + by, 0, inOrder.length - 1)]);
  const fit = () => show(whole.from, whole.span);

  onKeys(view, {
    "+": () => zoom(2),
    "=": () => zoom(2),
    "-": () => zoom(0.5),
    0: fit,
    ArrowLeft: () => show(from - span / 8, span),
    ArrowRight: () => show(from + span / 8, span),
    ArrowUp: () => step(-1),
    ArrowDown: () => step(1),
  });
  view.addEventListener("wheel", (event) => {
    // A plain wheel scrolls the page.
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const at = from + ((event.clientX - view.getBoundingClientRect().left) / width) * span;
    zoom(2 ** clamp(-event.deltaY / 100, -1, 1), at);
  }, { passive: false });
  view.onpointerdown = (event) => {
    view.setPointerCapture(event.pointerId);
    view.focus({ preventScroll: true });
  };
  view.onpointermove = (event) => {
    if (view.hasPointerCapture(event.pointerId)) show(from - (event.movementX / width) * span, span);
  };
  byId("zoom-in").onclick = () => zoom(2);
  byId("zoom-out").onclick = () => zoom(0.5);
  byId("zoom-fit").onclick = fit;
  byId("timeline-view").hidden = false;
  new ResizeObserver(draw).observe(view);
  draw();
})();

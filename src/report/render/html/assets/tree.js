
// The command tree. Only the rows in view are elements, so its size does not matter.
(function tree() {
  const ROW_HEIGHT = 24, ROWS_IN_VIEW = 20, SPARE_ROWS = 10, INDENT = 16, DEEPEST_INDENT = 32, LEADING_SUSPECTS = 5;
  const nodes = embedded("tree-data").map(([depth, state, text, remark, suspect]) => (
    { depth, state, text, remark, suspect, parent: -1, end: 0, open: false, kept: true, matches: false }));
  if (!nodes.length) return;
  const view = byId("tree"), rows = byId("rows"), search = byId("search");
  let shown = []; // Indices into `nodes`.
  let selected = 0, query = "";

  // A node's descendants are those after it, up to its `end`.
  nodes.forEach((node, index) => {
    let parent = index - 1;
    while (parent >= 0 && nodes[parent].depth >= node.depth) parent = nodes[parent].parent;
    node.parent = parent;
  });
  for (let index = nodes.length - 1; index >= 0; index--) {
    const node = nodes[index];
    node.end ||= index + 1;
    if (node.parent >= 0) nodes[node.parent].end ||= node.end;
  }
  const hasChildren = (index) => nodes[index].end > index + 1;

  function highlighted(text) {
    const at = query ? text.toLowerCase().indexOf(query) : -1;
    if (at < 0) return [text];
    const end = at + query.length;
    return [text.slice(0, at), element("mark", "", text.slice(at, end)), text.slice(end)];
  }

  function row(index, position) {
    const node = nodes[index];
    const made = element("div", `row ${node.state ?? ""} ${node.suspect === 0 ? "first" : ""}`);
    if (node.state) {
      const sign = element("span", "sign");
      sign.setAttribute("role", "img");
      sign.setAttribute("aria-label", sign.title = node.state.replace("_", " "));
      made.append(sign);
    }
    made.append(element("bdi", "", ...highlighted(node.text)), element("bdi", "note", ...highlighted(node.remark)));
    if (node.suspect !== null && node.suspect < LEADING_SUSPECTS) {
      made.append(element("span", "tag", `suspect ${node.suspect + 1}`));
    }
    made.id = `row-${index}`;
    made.setAttribute("role", "treeitem");
    made.setAttribute("aria-level", node.depth + 1);
    made.setAttribute("aria-selected", index === selected);
    if (hasChildren(index)) made.setAttribute("aria-expanded", node.open);
    made.style.top = `${position * ROW_HEIGHT}px`;
    made.style.paddingLeft = `${8 + Math.min(node.depth, DEEPEST_INDENT) * INDENT}px`;
    made.onclick = () => {
      selected = index;
      // Selecting text ends in a click too.
      if (getSelection().isCollapsed) setOpen(!node.open);
    };
    return made;
  }

  function draw() {
    const first = Math.max(0, Math.floor(view.scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    const inView = shown.slice(first, first + ROWS_IN_VIEW + 2 * SPARE_ROWS);
    rows.replaceChildren(...inView.map((index, offset) => row(index, first + offset)));
    view.setAttribute("aria-activedescendant", `row-${selected}`);
  }

  function layOut() {
    shown = [];
    for (let index = 0; index < nodes.length;) {
      const node = nodes[index];
      if (node.kept) shown.push(index);
      index = node.kept && node.open ? index + 1 : node.end;
    }
    rows.style.height = `${Math.max(shown.length, 1) * ROW_HEIGHT}px`;
    draw();
  }

  function setOpen(open) {
    nodes[selected].open = open;
    layOut();
  }

  function select(position) {
    if (!shown.length) return;
    position = clamp(position, 0, shown.length - 1);
    selected = shown[position];
    const top = position * ROW_HEIGHT;
    view.scrollTop = clamp(view.scrollTop, top + ROW_HEIGHT - view.clientHeight, top);
    draw();
  }
  const move = (by) => select(shown.indexOf(selected) + by);

  // Opens the way to a node, and puts it in the middle of the view.
  function reveal(index) {
    for (let above = nodes[index].parent; above >= 0; above = nodes[above].parent) nodes[above].open = true;
    layOut();
    view.scrollTop = (shown.indexOf(index) - ROWS_IN_VIEW / 2) * ROW_HEIGHT;
    select(shown.indexOf(index));
  }

  function reset() {
    search.value = query = byId("matches").textContent = "";
    for (const node of nodes) Object.assign(node, { kept: true, matches: false, open: node.state !== "finished" });
    reveal(Math.max(0, nodes.findIndex((node) => node.suspect === 0)));
  }

  // Keeps the matches, the way to each, and what each holds.
  function filter() {
    if (!search.value) return reset();
    query = search.value.toLowerCase();
    let count = 0, matchEnd = 0;
    nodes.forEach((node, index) => {
      node.matches = (node.lowerCase ??= `${node.text}\n${node.remark}`.toLowerCase()).includes(query);
      node.open = false;
      node.kept = node.matches || index < matchEnd;
      if (!node.matches) return;
      count++;
      matchEnd = Math.max(matchEnd, node.end);
      for (let above = nodes[node.parent]; above && !above.open; above = nodes[above.parent]) {
        above.open = above.kept = true;
      }
    });
    byId("matches").textContent = count === 1 ? "1 match" : `${count} matches`;
    if (count) reveal(nodes.findIndex((node) => node.matches));
    else layOut();
  }

  function nextMatch() {
    const next = nodes.findIndex((node, index) => node.matches && index > selected);
    const found = next >= 0 ? next : nodes.findIndex((node) => node.matches);
    if (found < 0) return;
    reveal(found);
    view.focus();
  }

  function openAll(open) {
    for (const node of nodes) node.open = open || node.depth === 0;
    layOut();
    move(0);
  }

  const toggle = () => setOpen(!nodes[selected].open);
  const isOpen = () => hasChildren(selected) && nodes[selected].open;
  onKeys(view, {
    ArrowDown: () => move(1),
    ArrowUp: () => move(-1),
    PageDown: () => move(ROWS_IN_VIEW),
    PageUp: () => move(-ROWS_IN_VIEW),
    Home: () => select(0),
    End: () => select(shown.length),
    ArrowRight: () => (isOpen() ? move(1) : setOpen(true)),
    ArrowLeft: () => (isOpen() ? setOpen(false) : select(shown.indexOf(nodes[selected].parent))),
    Enter: toggle,
    " ": toggle,
    n: nextMatch,
    "/": () => search.focus(),
  });
  onKeys(search, { Enter: () => view.focus() });
  search.oninput = filter;
  view.onscroll = draw;
  byId("unfold").onclick = () => openAll(true);
  byId("fold").onclick = () => openAll(false);
  byId("reset").onclick = reset;
  byId("tree-view").hidden = false;
  reset();
})();

"use strict";
// User-supplied names are inserted only as text nodes, so they are never parsed as markup.

const data = JSON.parse(document.getElementById("tree-data").textContent);
const nodes = data.nodes; // In the order solved, so parents come before their children.
const map = document.getElementById("tree-map");
const MARGIN = 16;
const ROW_HEIGHT = 38;
const FORK_HEIGHT = 10; // An edge drops this far, runs horizontally, and drops to the child through its label.
const MAX_LABEL_LENGTH = 32;
const MAX_SPREAD_COLUMNS = 24;

// Outcomes differ in shape as well as in colour.
const MARKS = {
  branched: "M-4,0a4,4 0 1 0 8,0a4,4 0 1 0 -8,0",
  design: "M0,-6.5L6.5,0L0,6.5L-6.5,0Z",
  bound: "M-4,-4h8v8h-8Z",
  infeasible: "M-4,-4L4,4M-4,4L4,-4",
  unresolved: "M0,-5.5L5.5,4.5H-5.5Z",
};

function addShape(parent, tag, attributes, tooltip) {
  const shape = document.createElementNS(map.firstElementChild.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  if (tooltip) addShape(shape, "title", {}).textContent = tooltip;
  return parent.appendChild(shape);
}

function setText(id, text) {
  document.getElementById(id).textContent = text;
}

function linkNodes() {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  for (const [order, node] of nodes.entries()) {
    Object.assign(node, { order, parentNode: byId.get(node.parent), children: [], leafCount: 0 });
    node.depth = node.parentNode ? node.parentNode.depth + 1 : 0;
    node.parentNode?.children.push(node);
  }
}

function measureLabels() {
  const context = document.createElement("canvas").getContext("2d");
  context.font = "11px system-ui, sans-serif";
  for (const node of nodes) {
    const characters = [...(node.parentNode ? node.decision : "")];
    const lastTerms = characters.slice(1 - MAX_LABEL_LENGTH).join("").replace(/^.*?= (?=.*=)/, "");
    node.label = characters.length > MAX_LABEL_LENGTH ? `…${lastTerms}` : characters.join("");
    node.labelWidth = context.measureText(node.label).width + 8;
  }
}

// Each leaf gets a column, and a parent is centred between its first and last child.
function computeLayout() {
  const bottomUp = [...nodes].reverse();
  for (const node of bottomUp) {
    node.leafCount ||= 1;
    if (node.parentNode) node.parentNode.leafCount += node.leafCount;
  }
  let columns = 0;
  for (const node of nodes) {
    node.column = node.nextColumn = node.parentNode ? node.parentNode.nextColumn : columns;
    if (node.parentNode) node.parentNode.nextColumn += node.leafCount;
    else columns += node.leafCount;
  }
  const rows = nodes.reduce((max, node) => Math.max(max, node.depth), 1);
  const maxLabelWidth = nodes.reduce((max, node) => Math.max(max, node.labelWidth), 2 * MARGIN);
  // A small tree is spread until every label fits. A large one is fitted to the viewport.
  const columnWidth = columns <= MAX_SPREAD_COLUMNS ? maxLabelWidth : Math.max(12, (map.clientWidth - maxLabelWidth - MARGIN) / columns);
  for (const node of bottomUp) {
    const { children } = node;
    node.x = children.length ? (children[0].x + children.at(-1).x) / 2 : maxLabelWidth / 2 + columnWidth * node.column;
    node.y = MARGIN + ROW_HEIGHT * node.depth;
  }
  return { width: maxLabelWidth + columnWidth * (columns - 1), height: 2 * MARGIN + ROW_HEIGHT * rows };
}

function formatEdgePath(childNodes) {
  return childNodes.map((node) => (node.parentNode ? `M${node.parentNode.x},${node.parentNode.y}v${FORK_HEIGHT}H${node.x}V${node.y}` : "")).join("");
}

function drawTree() {
  const svg = map.firstElementChild;
  for (const [name, value] of Object.entries(computeLayout())) svg.setAttribute(name, value);
  addShape(svg, "path", { class: "edges", d: formatEdgePath(nodes) });
  const selectedPath = addShape(svg, "path", { class: "selected-path" });
  for (const node of nodes) {
    const attributes = { "data-node": node.id, transform: `translate(${node.x},${node.y})` };
    const group = addShape(svg, "g", attributes, `Node ${node.id}: ${node.decision}`);
    addShape(group, "rect", { x: -6, y: -7, width: 12, height: 14 });
    addShape(group, "path", { class: `mark ${node.outcome}`, d: MARKS[node.outcome] });
    group.addEventListener("click", () => selectNode(node));
  }
  const labels = addShape(svg, "g", { class: "decisions" });
  return { selectedPath, labels, ring: addShape(svg, "circle", { class: "ring", r: 9 }) };
}

// Labels on the selected path have priority, and no label may overlap another.
function labelEdges(selectedPath) {
  highlight.labels.replaceChildren();
  const byDepth = [];
  for (const node of new Set([...selectedPath, ...nodes])) {
    const row = (byDepth[node.depth] ??= []);
    if (!node.parentNode || row.some((other) => 2 * Math.abs(other.x - node.x) < other.labelWidth + node.labelWidth - 1)) continue;
    row.push(node);
    const attributes = { x: node.x, y: node.y - 13, class: selectedPath[node.depth] === node ? "on-path" : "" };
    addShape(highlight.labels, "text", attributes).textContent = node.label;
  }
}

function drawSolution(node) {
  const svg = document.getElementById("lp-solution");
  svg.setAttribute("viewBox", `0 0 ${data.size.join(" ")}`);
  svg.replaceChildren();
  for (const [member, area] of node.areas) {
    const [id, x1, y1, x2, y2] = data.members[member];
    const width = Math.max(0.7, (data.maxMemberWidth * area) / largestArea);
    addShape(svg, "line", { x1, y1, x2, y2, "stroke-width": width }, `Member ${id}: area ${area}`);
  }
  const caption = "The LP solution at this node. Point at a member for its area.";
  setText("lp-caption", node.areas.length ? caption : "There are no LP areas to draw at this node.");
}

function describeNode(node, ancestors) {
  setText("node-name", `Node ${node.id}, at depth ${node.depth}`);
  setText("node-decision", node.order ? node.decision : "None: this is the root.");
  setText("node-bound", node.bound === "-" ? "None" : node.bound);
  setText("node-outcome", data.outcomes[node.outcome].join(". "));
  const list = document.getElementById("node-path");
  list.replaceChildren();
  for (const { decision } of ancestors.slice(1)) list.appendChild(document.createElement("li")).append(decision);
  list.parentElement.hidden = list.parentElement.previousElementSibling.hidden = ancestors.length < 2;
  document.getElementById("previous").disabled = node.order === 0;
  document.getElementById("next").disabled = node.order === nodes.length - 1;
}

function selectNode(node) {
  if (!node) return;
  selected = node;
  const ancestors = [];
  for (let parentNode = node.parentNode; parentNode; parentNode = parentNode.parentNode) ancestors.unshift(parentNode);
  highlight.selectedPath.setAttribute("d", formatEdgePath([...ancestors, node]));
  highlight.ring.setAttribute("transform", `translate(${node.x},${node.y})`);
  labelEdges([...ancestors, node]);
  describeNode(node, ancestors);
  drawSolution(node);
  const isOutOfView = (at, start, length) => at < start + MARGIN || at > start + length - MARGIN;
  if (isOutOfView(node.x, map.scrollLeft, map.clientWidth)) map.scrollLeft = node.x - map.clientWidth / 2;
  if (isOutOfView(node.y, map.scrollTop, map.clientHeight)) map.scrollTop = node.y - map.clientHeight / 2;
}

function findNeighbour(key) {
  const level = nodes.filter((node) => node.depth === selected.depth).sort((a, b) => a.x - b.x);
  const index = level.indexOf(selected);
  return { ArrowUp: selected.parentNode, ArrowDown: selected.children[0], ArrowLeft: level[index - 1], ArrowRight: level[index + 1] }[key];
}

linkNodes();
measureLabels();
const largestArea = nodes.flatMap((node) => node.areas).reduce((max, [, area]) => Math.max(max, area), 0);
const highlight = drawTree();
let selected;
selectNode(nodes[0]);

for (const mark of document.querySelectorAll("[data-outcome]")) mark.setAttribute("d", MARKS[mark.dataset.outcome]);
document.getElementById("previous").addEventListener("click", () => selectNode(nodes[selected.order - 1]));
document.getElementById("next").addEventListener("click", () => selectNode(nodes[selected.order + 1]));
map.addEventListener("keydown", (event) => {
  if (!event.key.startsWith("Arrow")) return;
  event.preventDefault();
  selectNode(findNeighbour(event.key));
});

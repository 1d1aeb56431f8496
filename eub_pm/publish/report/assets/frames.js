// Reads the data that explorer.py and views.py wrote. A frame is one table of estimates at one time.
"use strict";

document.documentElement.classList.add("scripted");

const byId = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
// "malaga" should find "Málaga".
const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
// The bits of a row's marks, and the codes of a layer that come before its classes.
const [UNRELIABLE, UNSAMPLED, CAUTION] = [1, 2, 4];
const [NO_ROW, NO_VALUE, FIRST_CLASS] = [0, 1, 2];
const signs = (marks) => (marks & UNRELIABLE ? "†" : "") + (marks & UNSAMPLED ? "‡" : "");
// A figure as it is shown, without what only a person reads.
const plain = (text) => text.replace(/[,%+]/g, "").replaceAll("−", "-");

// Text is only ever set as text, so nothing in the data can become markup.
function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function draw(tag, attributes, ...children) {
  const element = document.createElementNS(byId("swatch").content.firstElementChild.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

function tableRow(heading, texts, className = "") {
  const first = make("th", "", heading);
  first.scope = "row";
  return make("tr", className, first, ...texts.map((text) => make("td", "", text)));
}

function readFrame(data, subject, position) {
  const frame = subject.frames[position];
  const read = (packed, area) => {
    const width = packed.length / data.names.length;
    let code = 0;
    for (let k = 0; k < width; k++) code = code * data.digits.length + data.digits.indexOf(packed[area * width + k]);
    return code;
  };
  const code = (k, area) => read(frame.cells[k], area);
  const cell = (k, area) => subject.columns[k].texts[code(k, area)];
  const text = (name, area) => {
    const k = subject.columns.findIndex((column) => column.name === name);
    return k >= 0 && code(k, area) ? cell(k, area) : "";
  };
  return {
    ...frame,
    subject,
    code,
    cell,
    text,
    colour: (layer, area) => read(frame.colours[layer], area),
    mark: (area) => read(frame.marks, area),
    has: (area) => read(frame.colours[0], area) !== NO_ROW,
    span: (area) => `${text("lower", area)} to ${text("upper", area)}`,
  };
}

const framesOf = (data, subject) => subject.frames.map((_, position) => readFrame(data, subject, position));

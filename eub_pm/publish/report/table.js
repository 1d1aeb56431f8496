// Sorts, searches and pages the table of areas. Without scripts, the whole table is shown.
"use strict";

document.documentElement.classList.add("scripted");

document.addEventListener("DOMContentLoaded", () => {
  const PAGE = 25;
  const [table, search, status, previous, next] = [
    "listing", "search", "status", "previous", "next",
  ].map((id) => document.getElementById(id));
  const body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells];
  const collator = new Intl.Collator("en", { numeric: true });
  const count = (n) => n.toLocaleString("en");
  // "malaga" should find "Málaga".
  const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();

  const all = [...body.rows].map((row) => ({
    row,
    words: fold([...row.querySelectorAll("th, .text")].map((cell) => cell.textContent).join("\n")),
  }));
  let sorted = all;
  let found = all;
  let first = 0;

  function show(from, size = PAGE) {
    const page = found.slice(from, from + size);
    body.replaceChildren(...page.map((entry) => entry.row));
    const filter = search.value.trim() ? ` matching “${search.value.trim()}”` : "";
    status.textContent = page.length
      ? `Areas ${count(from + 1)} to ${count(from + page.length)} of ${count(found.length)}${filter}`
      : `No areas${filter}`;
    // Not `disabled`, which would drop the keyboard focus on reaching the last page.
    previous.setAttribute("aria-disabled", from === 0);
    next.setAttribute("aria-disabled", from + size >= found.length);
  }

  function filter() {
    const wanted = fold(search.value.trim());
    found = sorted.filter((entry) => entry.words.includes(wanted));
    show((first = 0));
  }

  function turn(step) {
    if (first + step >= 0 && first + step < found.length) show((first += step));
  }

  function sortBy(column) {
    const heading = headings[column];
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((each) => each.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const isText = heading.classList.contains("text");
    const compare = isText ? collator.compare : (a, b) => (a > b) - (a < b);
    const keyed = all.map((entry) => {
      const cell = entry.row.cells[column];
      const key = isText ? cell.textContent : Number(cell.dataset.key);
      return { entry, key, empty: cell.dataset.key === "" };
    });
    // Empty cells go last in either direction.
    keyed.sort((a, b) => a.empty - b.empty || sign * compare(a.key, b.key));
    sorted = keyed.map((each) => each.entry);
    filter();
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(column)));
  search.addEventListener("input", filter);
  previous.addEventListener("click", () => turn(-PAGE));
  next.addEventListener("click", () => turn(PAGE));
  window.addEventListener("beforeprint", () => show(0, found.length));
  window.addEventListener("afterprint", () => show(first));
  filter();
  table.classList.add("paged");
});

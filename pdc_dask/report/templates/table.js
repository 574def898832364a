"use strict";

const byId = (id) => document.getElementById(id);

// Text only ever enters the page through here, as text.
function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// The meanings of the notes whose bits are set, as sentences.
function noteWords(meanings, bits) {
  return Object.keys(meanings).filter((bit) => bits & bit).map((bit) => `${meanings[bit]}.`).join(" ");
}

// The words to look for. A star's id may be spelt in any way that model/targets.py reads.
function searchWords(text) {
  const plain = text.normalize("NFKC").toLowerCase();
  const id = plain
    .replace(/(?<=\d)[ ,'\u2019](?=\d{3}(?!\d))/g, "")
    .match(/^\s*(kic|kplr|epic|ktwo|tic|)[\s_\u2212-]*0*(\d+)(?:[.,]00?)?\s*$/);
  if (!id) return plain.split(/\s+/);
  const catalogue = { kplr: "kic", ktwo: "epic" }[id[1]] ?? id[1];
  return [`${catalogue} ${id[2]}`.trim()];
}

// Makes `table` sortable, searchable and paged, and returns the function that redraws it.
// A row is {values, text}; `render` turns one into table rows; `keep` may filter further.
function liveTable(table, rows, { render, pageSize, ofStars = false, keep = () => true, drawn = () => {} }) {
  const [search, more] = [byId("search"), byId("more")];
  const headers = [...table.tHead.rows[0].cells];
  let limit = pageSize;

  function draw() {
    const words = ofStars ? searchWords(search.value) : search.value.toLowerCase().split(/\s+/);
    const found = rows.filter((row) => keep(row) && words.every((w) => row.text.includes(w)));
    table.tBodies[0].replaceChildren(...found.slice(0, limit).flatMap(render));
    byId("count").textContent = `${Math.min(limit, found.length)} of ${found.length} shown`;
    more.hidden = limit >= found.length;
    drawn();
  }

  function sortBy(column) {
    const sign = headers[column].getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headers.forEach((header) => header.removeAttribute("aria-sort"));
    headers[column].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    rows.sort((first, second) => {
      const [a, b] = [first.values[column], second.values[column]];
      // Missing values go last either way.
      return a === null || b === null ? (a === null) - (b === null) : sign * ((a > b) - (a < b));
    });
    draw();
  }

  headers.forEach((header, column) => {
    header.tabIndex = 0;
    header.onclick = () => sortBy(column);
    header.onkeydown = (event) => event.key === "Enter" && sortBy(column);
  });
  search.oninput = () => { limit = pageSize; draw(); };
  more.onclick = () => { limit *= 2; draw(); };
  draw();
  return draw;
}

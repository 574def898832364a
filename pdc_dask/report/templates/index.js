function valueOf(cell) {
  if (cell.classList.contains("text")) return cell.textContent;
  const number = parseFloat(cell.textContent);
  return Number.isNaN(number) ? null : number;
}

if (byId("units")) {
  const rows = [...byId("units").tBodies[0].rows].map((node) => {
    const values = [...node.cells].map(valueOf);
    return { node, values, text: values.slice(0, 2).join(" ") };
  });
  liveTable(byId("units"), rows, { render: (row) => [row.node], pageSize: 100 });
}

// The legend, scale bar and read-out. Users' text goes in as text nodes, never as markup.

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function numberText(value) {
  const tiny = value !== 0 && Math.abs(value) < 1e-4;
  return (tiny ? value.toExponential() : value.toLocaleString("en-US", { maximumSignificantDigits: 10 })).replace(/^-/, "−");
}

function valueText(value, { percent, chance }) {
  if (value === null) return "–";
  if (chance && value > 99.9) return "over 99.9%";
  return numberText(value) + (percent ? "%" : "");
}

function showLegend(legend, layer, colours, lacking) {
  const keys = layer.labels.map((label, index) => [colours[index], label]).reverse();
  if (lacking) keys.push([colours.at(-1), "no value"]);
  legend.querySelector("b").textContent = layer.title;
  legend.querySelector("ul").replaceChildren(
    ...keys.map(([colour, label]) => {
      const swatch = element("i");
      swatch.style.background = colour;
      return element("li", swatch, label);
    }),
  );
}

function showScale(scale, kmPerPixel) {
  const most = 110 * kmPerPixel;
  const decade = 10 ** Math.floor(Math.log10(most));
  const km = decade * ([5, 2].find((lead) => lead * decade <= most) ?? 1);
  scale.querySelector("i").style.width = `${km / kmPerPixel}px`;
  scale.querySelector("span").textContent = km >= 1 ? `${numberText(km)} km` : `${numberText(1000 * km)} m`;
}

function positionText([x, y], degrees) {
  const lines = [`x ${numberText(Math.round(x) || 0)}, y ${numberText(Math.round(y) || 0)}`];
  if (degrees) {
    const angle = (value, sides) => `${Math.abs(value).toFixed(3)}° ${sides[Number(value < 0)]}`;
    lines.unshift(`${angle(degrees[1], "NS")}, ${angle(degrees[0], "EW")}`);
  }
  return lines.join("\n");
}

// Each row is a label, a value, and whether that is the one mapped.
function showReadout(readout, heading, position = "", rows = []) {
  readout.querySelector("b").textContent = heading;
  readout.querySelector(".position").textContent = position;
  readout.querySelector("dl").replaceChildren(
    ...rows.flatMap(([label, value, mapped]) =>
      [element("dt", label), element("dd", value)].map((each) => Object.assign(each, { className: mapped ? "mapped" : "" })),
    ),
  );
}

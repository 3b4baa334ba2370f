// A brain that turns, or a scalp, with a button on each channel. The data come from explorer.py.
// Names from a dataset are only ever set as text.
(() => {
  const source = document.getElementById("explorer-data");
  if (!source) return;
  const data = JSON.parse(source.textContent);
  const part = (name) => document.getElementById(`explorer-${name}`);
  const SIZE = 480; // pixels along each side of the canvas
  const UNKNOWN = -128;
  const LEAST_PIXELS = 150; // of a region, for it to get a button
  const VIEWS = { left: [90, 0], right: [270, 0], front: [180, 0], top: [0, 90], below: [0, -90] };
  const state = { layer: null, set: null, channel: 0, turn: 90, tilt: 0, buttons: [], cortex: null };

  const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const number = (value) => (Number.isNaN(value) ? "n/a" : String(Number(value.toPrecision(3))).replace("-", "−"));
  function element(tag, text, parent) {
    const made = document.createElement(tag);
    made.textContent = text;
    parent.append(made);
    return made;
  }

  function unpacked(layer) {
    const levels = new Int8Array(bytes(layer.values).buffer);
    const bits = layer.significant && bytes(layer.significant);
    const [rows, columns] = [layer.frequencies?.length ?? 1, layer.times?.length ?? 1];
    const index = (channel, row, column) => (channel * rows + row) * columns + column;
    return {
      ...layer,
      rows,
      columns,
      signed: levels.some((level) => level < 0 && level !== UNKNOWN),
      top: layer.scales.reduce((a, b) => Math.max(a, b)),
      value(channel, row, column) {
        const level = levels[index(channel, row, column)];
        return level === UNKNOWN ? NaN : (level / 127) * layer.scales[channel];
      },
      passes(channel, row, column) {
        const at = index(channel, row, column);
        return Boolean(bits && bits[at >> 3] & (128 >> (at & 7)));
      },
    };
  }

  const ramp = () => data.colours[state.layer.signed ? 0 : 1];
  function colour(value, top) {
    if (Number.isNaN(value)) return "#999999";
    const share = state.layer.signed ? (value / top + 1) / 2 : value / top;
    return ramp()[Math.round(Math.min(Math.max(share, 0), 1) * (ramp().length - 1))];
  }
  const point = () => [Number(part("frequency").value), Number(part("time").value)];

  // ---- The brain: triangles filled into a depth buffer, which needs no graphics card.

  const brain = data.brain && {
    vertices: Float32Array.from(new Int16Array(bytes(data.brain.vertices).buffer), (x) => x / data.brain.steps),
    faces: data.brain.faces.map((text) => new Uint16Array(bytes(text).buffer)),
  };
  const PIXELS_PER_MM = SIZE / 200;
  const CENTRE = [0, -18, 15];

  // From mm on the template to pixels rightward and downward, and toward the viewer.
  function projector() {
    const [turn, tilt] = [state.turn, state.tilt].map((degrees) => (degrees * Math.PI) / 180);
    const [cosTurn, sinTurn, cosTilt, sinTilt] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    return (...position) => {
      const [x, y, z] = position.map((mm, axis) => (mm - CENTRE[axis]) * PIXELS_PER_MM);
      const [right, near] = [x * cosTurn - y * sinTurn, -x * sinTurn - y * cosTurn];
      return [SIZE / 2 + right, SIZE / 2 - (z * cosTilt - near * sinTilt), near * cosTilt + z * sinTilt];
    };
  }

  function drawHemisphere(side, project, pixels, depth, seen) {
    const count = brain.vertices.length / 6;
    const faces = brain.faces[side] ?? brain.faces[0];
    const at = Array.from({ length: count }, (_, n) => {
      const first = 3 * (side * count + n);
      return project(...brain.vertices.subarray(first, first + 3));
    });
    const normals = at.map(() => [0, 0, 0]);
    for (let face = 0; face < faces.length; face += 3) {
      const corners = faces.subarray(face, face + 3);
      const [a, b, c] = [at[corners[0]], at[corners[1]], at[corners[2]]];
      for (let axis = 0; axis < 3; axis++) {
        const [u, v] = [(axis + 1) % 3, (axis + 2) % 3];
        const cross = (b[u] - a[u]) * (c[v] - a[v]) - (b[v] - a[v]) * (c[u] - a[u]);
        for (const corner of corners) normals[corner][axis] += cross;
      }
    }
    const light = normals.map((normal) => 95 + (135 * Math.abs(normal[2])) / (Math.hypot(...normal) || 1));
    for (let face = 0; face < faces.length; face += 3) {
      const [i, j, k] = [faces[face], faces[face + 1], faces[face + 2]];
      const [a, b, c] = [at[i], at[j], at[k]];
      const area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]);
      const [right, bottom] = [0, 1].map((axis) => Math.min(Math.max(a[axis], b[axis], c[axis]), SIZE - 1));
      for (let y = Math.max(Math.ceil(Math.min(a[1], b[1], c[1])), 0); y <= bottom; y++) {
        for (let x = Math.max(Math.ceil(Math.min(a[0], b[0], c[0])), 0); x <= right; x++) {
          const ofA = ((b[0] - x) * (c[1] - y) - (b[1] - y) * (c[0] - x)) / area;
          const ofB = ((c[0] - x) * (a[1] - y) - (c[1] - y) * (a[0] - x)) / area;
          const ofC = 1 - ofA - ofB;
          const near = ofA * a[2] + ofB * b[2] + ofC * c[2];
          if (!(ofA >= 0 && ofB >= 0 && ofC >= 0 && near > depth[y * SIZE + x])) continue;
          depth[y * SIZE + x] = near;
          seen[y * SIZE + x] = side * count + (ofA > Math.max(ofB, ofC) ? i : ofB > ofC ? j : k);
          const first = 4 * (y * SIZE + x);
          pixels.fill(ofA * light[i] + ofB * light[j] + ofC * light[k], first, first + 3);
          pixels[first + 3] = 255;
        }
      }
    }
  }

  // Returns each channel's place on the canvas, and whether it lies behind the surface; or null.
  function drawBrain(context) {
    const [project, shown] = [projector(), part("sides").value];
    const image = context.createImageData(SIZE, SIZE);
    const depth = new Float32Array(SIZE * SIZE).fill(-Infinity);
    const seen = new Int32Array(SIZE * SIZE).fill(-1);
    for (const side of [0, 1]) if (shown.includes("LR"[side])) drawHemisphere(side, project, image.data, depth, seen);
    context.putImageData(image, 0, 0);
    if (state.set.regions) return placeRegions(image, seen);
    return state.set.positions.map((position, channel) => {
      if (!position) return null;
      const label = state.set.labels.hemisphere?.[channel];
      if (!shown.includes(["L", "R"].includes(label) ? label : "LR"[Number(position[0] > 0)])) return null;
      const [x, y, near] = project(...position);
      return { x, y, near, behind: near < depth[Math.round(y) * SIZE + Math.round(x)] - 12 * PIXELS_PER_MM };
    });
  }

  // Sources: notes each pixel's region, and returns for each region in sight its pixel nearest its middle.
  function placeRegions(image, seen) {
    const ofVertices = new Int8Array(bytes(state.set.regions).buffer);
    const regions = seen.map((vertex) => (vertex < 0 ? -1 : ofVertices[vertex]));
    const pixels = state.set.names.map(() => []);
    regions.forEach((region, pixel) => pixels[region]?.push({ x: pixel % SIZE, y: Math.floor(pixel / SIZE), near: 0 }));
    state.cortex = { shade: image.data, regions };
    paintRegions();
    return pixels.map((places) => {
      if (places.length < LEAST_PIXELS) return null;
      const [x, y] = ["x", "y"].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);
      const gap = (place) => Math.hypot(place.x - x, place.y - y);
      return places.reduce((best, place) => (gap(place) < gap(best) ? place : best));
    });
  }

  function paintRegions() {
    const { layer, cortex } = state;
    const inks = state.set.names.map((_, channel) => {
      const ink = colour(layer.value(channel, ...point()), layer.top);
      return [1, 3, 5].map((start) => parseInt(ink.slice(start, start + 2), 16) / 230);
    });
    const pixels = Uint8ClampedArray.from(cortex.shade);
    cortex.regions.forEach((region, pixel) => inks[region]?.forEach((share, ink) => (pixels[4 * pixel + ink] *= share)));
    part("canvas").getContext("2d").putImageData(new ImageData(pixels, SIZE), 0, 0);
  }

  function drawScalp(context) {
    const reach = Math.max(1.15, ...state.set.positions.map((place) => (place ? Math.hypot(...place) : 0)));
    const [middle, radius] = [SIZE / 2, (SIZE / 2 - 16) / reach];
    context.beginPath();
    context.arc(middle, middle, radius, 0, 2 * Math.PI);
    context.moveTo(middle - 0.13 * radius, middle - 0.99 * radius);
    context.lineTo(middle, middle - 1.13 * radius);
    context.lineTo(middle + 0.13 * radius, middle - 0.99 * radius);
    context.stroke();
    return state.set.positions.map(
      (place) => place && { x: middle + radius * place[0], y: middle - radius * place[1], near: 0 },
    );
  }

  function drawStage() {
    const context = part("canvas").getContext("2d");
    context.clearRect(0, 0, SIZE, SIZE);
    state.cortex = null;
    if (part("stage").hidden) return;
    const places = state.set.scalp ? drawScalp(context) : drawBrain(context);
    part("stage").dataset.view = `${Math.round(state.turn)} ${Math.round(state.tilt)}`;
    state.buttons.forEach((button, channel) => {
      const place = places[channel];
      button.hidden = !place;
      if (!place) return;
      button.classList.toggle("behind", Boolean(place.behind));
      button.style.left = `${(100 * place.x) / SIZE}%`;
      button.style.top = `${(100 * place.y) / SIZE}%`;
      button.style.zIndex = Math.round(SIZE + place.near);
    });
  }

  // ---- The chosen channel.

  function drawResponse() {
    const { layer, channel } = state;
    const canvas = part("response");
    const [along, isMap] = [layer.times ?? layer.frequencies, Boolean(layer.times && layer.frequencies)];
    canvas.hidden = !along;
    if (!along) return;
    const context = canvas.getContext("2d");
    const [left, width, upper, height] = [52, 300, 22, 170];
    const [row, column] = point();
    const top = layer.scales[channel];
    const x = (step) => left + (width * (step + 0.5)) / along.length;
    const at = (step) => (layer.times ? [row, step] : [step, 0]);
    const label = (text, across, down, align) => {
      Object.assign(context, { fillStyle: "#1c1c1c", textAlign: align, font: "12px system-ui, sans-serif" });
      context.fillText(text, across, down);
    };
    const line = (points, ink, thickness) => {
      Object.assign(context, { strokeStyle: ink, lineWidth: thickness });
      context.beginPath();
      for (const [across, down] of points) context.lineTo(across, down);
      context.stroke();
    };
    context.setTransform(2, 0, 0, 2, 0, 0);
    context.clearRect(0, 0, canvas.width, canvas.height);
    const cell = [width / along.length, height / layer.rows];
    for (let step = 0; step < along.length; step++) {
      for (let band = 0; band < layer.rows && isMap; band++) {
        context.fillStyle = colour(layer.value(channel, band, step), top);
        context.fillRect(x(step) - cell[0] / 2, upper + height - (band + 1) * cell[1], cell[0] + 0.5, cell[1] + 0.5);
        context.fillStyle = "black";
        if (layer.passes(channel, band, step)) context.fillRect(x(step) - 1, upper + height - (band + 0.5) * cell[1], 2, 2);
      }
      context.fillStyle = "black";
      if (!isMap && layer.passes(channel, ...at(step))) context.fillRect(x(step) - cell[0] / 2, upper + height, cell[0] + 0.5, 4);
    }
    if (!isMap) {
      const y = (value) => upper + (height / 2) * (1 - value / top);
      line([[left, y(0)], [left + width, y(0)]], "#999999", 0.5);
      line(along.map((_, step) => [x(step), y(layer.value(channel, ...at(step)))]), "#0072B2", 1.5);
    }
    const cursor = x(layer.times ? column : row);
    line([[cursor, upper], [cursor, upper + height]], "#D55E00", 1);
    const [low, high] = isMap ? [layer.frequencies[0], layer.frequencies.at(-1)] : [-top, top];
    label(number(high), left - 5, upper + 9, "right");
    label(number(low), left - 5, upper + height, "right");
    label(isMap ? `Hz; colours reach ${number(top)} ${layer.unit}` : layer.unit, left, 13, "left");
    label(number(along[0]), left, upper + height + 18, "left");
    label(number(along.at(-1)), left + width, upper + height + 18, "right");
    label(layer.times ? "Time (s)" : "Frequency (Hz)", left + width / 2, upper + height + 18, "center");
  }

  function describeChannel() {
    const { layer, set, channel } = state;
    const facts = { channel: set.names[channel] };
    for (const [name, labels] of Object.entries(set.labels)) facts[name.replace("_", " ")] = labels[channel];
    if (!set.scalp) facts["fsaverage (mm)"] = set.positions[channel]?.map(number).join(", ") ?? "n/a";
    facts.value = `${number(layer.value(channel, ...point()))} ${layer.unit}`;
    if (layer.significant) facts["in a significant cluster"] = layer.passes(channel, ...point()) ? "yes" : "no";
    part("facts").replaceChildren();
    for (const [name, text] of Object.entries(facts)) {
      element("dt", name, part("facts"));
      element("dd", text, part("facts"));
    }
  }

  function refresh() {
    const { layer } = state;
    const [row, column] = point();
    state.buttons.forEach((button, channel) => {
      button.style.background = colour(layer.value(channel, row, column), layer.top);
      button.classList.toggle("passes", layer.passes(channel, row, column));
      button.setAttribute("aria-pressed", channel === state.channel);
    });
    part("channel").selectedIndex = state.channel;
    part("frequency-text").textContent = layer.frequencies ? `${number(layer.frequencies[row])} Hz` : "";
    part("time-text").textContent = layer.times ? `${number(layer.times[column])} s` : "";
    if (state.cortex) paintRegions();
    describeChannel();
    drawResponse();
  }

  function choose(channel) {
    state.channel = channel;
    refresh();
  }

  function showSet(set) {
    const placed = set.positions.filter(Boolean);
    state.set = set;
    part("stage").hidden = !placed.length;
    part("turning").hidden = set.scalp || !placed.length;
    part("stage").className = set.scalp ? "scalp" : "brain";
    part("channel").replaceChildren();
    for (const button of state.buttons) button.remove();
    state.buttons = set.names.map((name, channel) => {
      const title = [set.labels.participant?.[channel], name].filter(Boolean).join(" ");
      element("option", title, part("channel"));
      const button = element("button", "", part("stage"));
      Object.assign(button, { type: "button", title, tabIndex: -1, onclick: () => choose(channel) });
      button.setAttribute("aria-label", title);
      return button;
    });
    [state.turn, state.tilt] = VIEWS[placed.filter((place) => place[0] > 0).length > placed.length / 2 ? "right" : "left"];
    drawStage();
  }

  function showLayer(index) {
    const layer = (state.layer = unpacked(data.layers[index]));
    for (const [name, axis, start] of [["frequency", layer.frequencies, 0], ["time", layer.times, 1]]) {
      Object.assign(part(name), { max: (axis?.length ?? 1) - 1, value: layer.start[start] });
      part(name).parentElement.hidden = !axis;
    }
    part("ramp").style.background = `linear-gradient(to right, ${ramp().join(",")})`;
    part("low").textContent = number(layer.signed ? -layer.top : 0);
    part("high").textContent = `${number(layer.top)} ${layer.unit}`;
    if (state.set !== data.sets[layer.set]) {
      showSet(data.sets[layer.set]);
      const sizes = state.set.names.map((_, channel) => Math.abs(layer.value(channel, ...point())) || 0);
      state.channel = sizes.indexOf(sizes.reduce((a, b) => Math.max(a, b)));
    }
    refresh();
  }

  // ---- The controls.

  function turnTo(turn, tilt) {
    if (state.set.scalp) return;
    [state.turn, state.tilt] = [(turn + 360) % 360, Math.min(Math.max(tilt, -90), 90)];
    drawStage();
  }

  const sections = new Map();
  data.layers.forEach((layer, index) => {
    if (!sections.has(layer.section)) {
      sections.set(layer.section, Object.assign(element("optgroup", "", part("layer")), { label: layer.section }));
    }
    element("option", `${layer.section.split(",")[0]}: ${layer.name}`, sections.get(layer.section)).value = index;
  });
  for (const [name, view] of Object.entries(VIEWS)) {
    Object.assign(element("button", name, part("turning")), { type: "button", onclick: () => turnTo(...view) });
  }
  part("layer").onchange = () => showLayer(Number(part("layer").value));
  part("channel").onchange = () => choose(part("channel").selectedIndex);
  part("frequency").oninput = part("time").oninput = refresh;
  part("sides").onchange = drawStage;
  part("canvas").onpointermove = (event) => {
    if (event.buttons & 1) turnTo(state.turn + event.movementX / 2, state.tilt + event.movementY / 2);
  };
  part("stage").onkeydown = (event) => {
    const step = { ArrowLeft: [-15, 0], ArrowRight: [15, 0], ArrowUp: [0, -15], ArrowDown: [0, 15] }[event.key];
    if (!step) return;
    event.preventDefault();
    const count = state.set.names.length;
    if (state.set.scalp) choose((state.channel + Math.sign(step[0] + step[1]) + count) % count);
    else turnTo(state.turn + step[0], state.tilt + step[1]);
  };
  document.getElementById("explorer").hidden = false;
  showLayer(0);
})();

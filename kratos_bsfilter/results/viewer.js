// The 3D view: the initial shape beside any later one. Frames are described in frames.py.
(() => {
  const view = document.getElementById("shapes");
  if (!view) return;
  const control = name => document.getElementById(`view-${name}`);
  const kinds = {uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float32: Float32Array};
  const decoded = ({type, data}) => new kinds[type](Uint8Array.from(atob(data), c => c.charCodeAt(0)).buffer);
  const frames = [];
  for (const given of JSON.parse(document.getElementById("frames").textContent)) {
    const arrays = Object.entries(given.arrays).map(([name, each]) => [name, decoded(each)]);
    frames.push({...frames.at(-1), ...Object.fromEntries(arrays), number: given.number, box: given.box});
  }
  // For each load case, the initial and the final design's "stress" and "displacement", each with its peak.
  const loadCases = JSON.parse(document.getElementById("fields").textContent);
  const isField = mode => mode === "stress" || mode === "displacement";
  const [low, high] = [Math.min, Math.max].map((pick, end) => [0, 1, 2, 3].map(k => pick(...frames.map(f => f.box[end][k]))));
  const extent = Math.max(...[0, 1, 2].map(k => high[k] - low[k]));
  const GREY = "#b9c2cc";
  const RAINBOW = ["#2c4fb8", "#2f9be0", "#3ecf9a", "#c4e04a", "#fbb030", "#ee5a1c", "#b71212"], ON_SCALE = 0.96;
  const LEGENDS = {
    roles: [[GREY, "free"], ["#5b6672", "keeps its shape"], ["#1f66b3", "held"], ["#d9730d", "loaded"]],
    guard: [[GREY, "never held"], ["#e9b949", "held earlier"], ["#c62828", "held in the last step"]],
  };

  const column = (array, width, k) => Float32Array.from({length: array.length / width}, (_, n) => array[width * n + k]);
  const values = ({nodes, box}, k) => Array.from(column(nodes, 4, k), v => box[0][k] + v / 65535 * (box[1][k] - box[0][k]));
  // Centred and of size 1, since WebGL has only single precision.
  const scaled = (v, k) => (v - (low[k] + high[k]) / 2) / extent;
  const coordinates = frame => [0, 1, 2].map(k => Float32Array.from(values(frame, k), v => scaled(v, k)));
  const at = ([x, y, z], nodes) => ({x: nodes.map(n => x[n] ?? null), y: nodes.map(n => y[n] ?? null), z: nodes.map(n => z[n] ?? null)});

  const colorbar = {len: 0.75, thickness: 14};
  // The scale ends at the higher of the two peaks, so singular nodes do not stretch it.
  function fieldColouring(field, mode, both) {
    const top = Math.max(...both.map(each => each?.peak.value ?? 0)) || 1, end = mode === "stress" ? ON_SCALE : 1;
    const colorscale = RAINBOW.map((colour, index) => [end * index / (RAINBOW.length - 1), colour]);
    return {
      intensity: decoded(field), cmin: 0, cmax: top / end, colorscale: end < 1 ? [...colorscale, [end + 0.01, "#777"], [1, "#777"]] : colorscale,
      colorbar: {...colorbar, exponentformat: "e", title: {text: mode === "stress" ? "von Mises<br>stress" : "displace-<br>ment"}},
      hovertemplate: `${mode} %{intensity:.4g}<extra></extra>`,
    };
  }

  // An annotation, since the surface would hide a marker.
  function arrow({position, label}, mode) {
    const [x, y, z] = position.map(scaled);
    return {x, y, z, text: `${mode === "stress" ? "peak" : "largest"} ${label}`, ax: 30, ay: -55, arrowhead: 2, arrowwidth: 2,
            arrowcolor: "#111", bgcolor: "white", bordercolor: "#111", borderpad: 3, font: {size: 13, color: "#111"}};
  }

  function colouring(frame, mode, corners) {
    if (mode === "change") return {
      intensity: values(frame, 3), colorscale: "Viridis", cmin: 0, cmax: high[3] || 1,
      colorbar: {...colorbar, title: {text: "shape<br>change"}}, hovertemplate: "shape change %{intensity:.3g}<extra></extra>",
    };
    if (mode === "quality") return {
      intensity: Float32Array.from(frame.quality, v => v / 255), intensitymode: "cell", cmin: 0, cmax: 1,
      colorscale: [[0, "#b71c1c"], [0.15, "#ef8a3c"], [0.35, "#f7e6a3"], [0.7, "#a9cbe3"], [1, "#3f7fb8"]],
      colorbar: {...colorbar, title: {text: "element<br>quality"}}, hovertemplate: "quality %{intensity:.2f}<extra></extra>",
    };
    // A triangle has a role only if all its corners do. The guard's marks are few, so one corner is enough.
    const pick = mode === "roles" ? Math.min : Math.max, marks = frame[mode], legend = LEGENDS[mode];
    return {
      intensity: corners[0].map((_, t) => pick(...corners.map(each => marks[each[t]]))), intensitymode: "cell",
      colorscale: legend.map(([colour], index) => [index / (legend.length - 1), colour]),
      cmin: 0, cmax: legend.length - 1, showscale: false, hoverinfo: "skip",
    };
  }

  // Supports and loads on single nodes or along edges colour no triangle.
  function loneNodes(frame, points, corners, painted) {
    const lone = Uint8Array.from(frame.roles, role => role > 1 ? role : 0);
    corners.forEach(each => each.forEach((node, t) => { if (painted[t] === lone[node]) lone[node] = 0; }));
    const nodes = [...lone.keys()].filter(node => lone[node]);
    const marker = {size: 4, color: nodes.map(node => LEGENDS.roles[lone[node]][0])};
    return {type: "scatter3d", mode: "markers", name: "nodes", marker, ...at(points, nodes)};
  }

  function edges(frame, points, corners) {
    const path = [], seen = new Set(), count = points[0].length;
    corners[0].forEach((_, t) => [0, 1, 2].forEach(side => {
      const [a, b] = [corners[side][t], corners[(side + 1) % 3][t]], key = Math.min(a, b) * count + Math.max(a, b);
      if ((frame.outlines[t] ?? 7) >> side & 1 && !seen.has(key)) { seen.add(key); path.push(a, b, -1); }
    }));
    return {type: "scatter3d", mode: "lines", name: "edges", line: {color: "#26313d", width: 1}, ...at(points, path)};
  }

  function traces(frame, mode, scene, fieldLook) {
    const points = coordinates(frame), [x, y, z] = points, corners = [0, 1, 2].map(k => Array.from(column(frame.triangles, 3, k)));
    const look = fieldLook ?? (mode === "change" || frame[mode]?.length ? colouring(frame, mode, corners) : {color: GREY, hoverinfo: "skip"});
    // Plotly drops the normals of small triangles unless these epsilons are zero.
    const lighting = {ambient: 0.55, diffuse: 0.6, specular: 0.1, facenormalsepsilon: 0, vertexnormalsepsilon: 0};
    const surface = {type: "mesh3d", x, y, z, i: corners[0], j: corners[1], k: corners[2], flatshading: true, lighting,
                     lightposition: {x: 0, y: 0, z: 1e5}, ...look, ...(scene === "scene" && {showscale: false})};
    const more = [];
    if (mode === "roles" && frame.roles.length) more.push(loneNodes(frame, points, corners, look.intensity));
    if (control("edges").checked) more.push(edges(frame, points, corners));
    return [surface, ...more.map(each => ({...each, hoverinfo: "skip"}))].map(each => ({...each, scene}));
  }

  let camera = high[2] - low[2] > 1e-9 * extent ? {eye: {x: 0.95, y: -1.15, z: 0.75}, up: {x: 0, y: 0, z: 1}}
                                                : {eye: {x: 0, y: 0, z: 1.4}, up: {x: 0, y: 1, z: 0}};
  function draw() {
    const mode = control("colour").value, left = mode === "quality" || isField(mode) ? mode : "roles";
    if (isField(mode)) control("step").value = frames.length - 1;
    const frame = frames[control("step").value];
    const fields = isField(mode) ? loadCases[control("case").selectedIndex].map(each => each[mode]) : [];
    const looks = fields.map(each => each && fieldColouring(each, mode, fields));
    control("case").disabled = !isField(mode);
    control("note").hidden = !isField(mode);
    const axis = () => ({visible: false, range: [-0.51, 0.51]});
    const scene = side => ({domain: {x: [side / 2, (side + 1) / 2]}, aspectmode: "cube", dragmode: "orbit", camera,
                            xaxis: axis(), yaxis: axis(), zaxis: axis(), annotations: fields[side] ? [arrow(fields[side].peak, mode)] : []});
    control("number").textContent = `iteration ${frame.number}${frame === frames.at(-1) ? " (final)" : ""}`;
    for (const [side, shown, own] of [["left", left, frames[0]], ["right", mode, frame]]) {
      control(side).replaceChildren(...(own[shown]?.length && LEGENDS[shown] || []).map(([colour, text]) => {
        const key = Object.assign(document.createElement("span"), {className: "key", textContent: text});
        key.style.setProperty("--colour", colour);
        return key;
      }));
    }
    const layout = {height: 520, margin: {l: 0, r: 0, t: 0, b: 0}, showlegend: false, scene: scene(0), scene2: scene(1)};
    return Plotly.react(view, [...traces(frames[0], left, "scene", looks[0]), ...traces(frame, mode, "scene2", looks[1])], layout, {displaylogo: false, responsive: true});
  }

  for (const option of [...control("colour").options]) {
    if (!isField(option.value)) option.disabled = option.value !== "change" && !frames.at(-1)[option.value].length;
    else if (!loadCases.length) option.remove();
  }
  control("case").parentElement.hidden = loadCases.length < 2;
  control("step").max = frames.length - 1;
  control("step").value = frames.length - 1;
  const peaks = loadCases.map(([, final]) => final.stress?.peak.value ?? 0);
  control("case").selectedIndex = peaks.indexOf(Math.max(...peaks));
  // Only the first and the last design have fields.
  control("step").addEventListener("input", () => { if (isField(control("colour").value)) control("colour").value = "change"; });
  let pending = 0;
  for (const name of ["step", "colour", "case", "edges"]) {
    control(name).addEventListener("input", () => { clearTimeout(pending); pending = setTimeout(draw); });
  }
  draw().then(() => view.on("plotly_relayout", change => {
    const [left, right] = [change["scene.camera"], change["scene2.camera"]];
    if (!left === !right) return;
    camera = left ?? right;
    Plotly.relayout(view, {"scene.camera": camera, "scene2.camera": camera});
  }));
})();

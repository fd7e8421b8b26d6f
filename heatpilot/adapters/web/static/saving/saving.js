// One figure, which opens into its parts. The daemon has converted them.

import { byId, el, show } from "../common/dom.js";
import { amount, currency, fixed, when } from "../common/words.js";

const ROUGH_S = 2 * 86400;

function parts(heading, rows, { paid, stored, total, decimals }) {
  const row = (name, value) => el("tr", {}, el("th", { scope: "row" }, name), el("td", {}, fixed(value, decimals, true)));
  return el("table", {},
    el("thead", {}, el("tr", {}, el("th", { scope: "col" }, heading), el("th", { scope: "col" }, currency()))),
    el("tbody", {}, rows.map(([name, value]) => row(name, value))),
    el("tfoot", {}, row("Money saved", paid), row(...stored), row("Saving", total)));
}

export function showSaving({ saving }) {
  if (!saving) {
    return show(byId("saving"), el("h2", {}, "Saving, estimated"), el("p", { class: "answer" }, "None yet"),
      el("small", {}, "It needs a whole step in control, with readings from every asset."));
  }
  const { shown, baseline_unmet_mwh: unmet_mwh } = saving;
  return show(byId("saving"),
    el("h2", {}, "Saving, estimated"),
    el("p", { class: "answer" }, `${fixed(shown.total, shown.decimals)} ${currency()}`),
    el("small", {}, `${shown.total < 0 ? "A loss against" : "Against"} ${saving.baseline}, ${when(saving.start_s)} to ${when(saving.end_s)}`),
    saving.end_s - saving.start_s < ROUGH_S && el("small", {}, "Too short a time to rely on."),
    saving.unmet_mwh > 0 && el("small", {}, `Not comparable: by the meters, ${amount(saving.unmet_mwh, "_mwh")} of heat was not delivered.`),
    unmet_mwh > 0 && el("small", {}, `Not comparable: the baseline leaves ${amount(unmet_mwh, "_mwh")} of heat unmet.`),
    saving.stand_in_income_eur > 0 && el("small", {}, `It counts ${amount(saving.stand_in_income_eur, "_eur")} for reserves at an assumed price.`),
    el("details", {},
      el("summary", {}, "Where it came from"),
      el("div", {}, parts("By item", shown.by_item, shown),
        parts("By asset", shown.by_asset, shown),
        el("small", {}, `The baseline is ${saving.baseline}, ${saving.baseline_does}. It is calculated on the measured load, `,
          "buys just what it uses at the day-ahead price, and sells no reserves. It can be off by a few per cent of the cost. Figures are rounded one by one."),
        saving.end_s - saving.start_s < ROUGH_S && el("small", {}, "Over so short a time, one start or the energy left in store can outweigh the rest."))));
}

// The page that a node serves: its frame, the node's state, and which view the address names.

import { get, repeat } from "./api.js";
import { badge, counted, fill, h, icon, setText } from "./dom.js";
import { OverviewPage } from "./overview.js";
import { lookUp } from "./search.js";
import { assets } from "./values.js";
import { VotesPage } from "./votes.js";
/** @import { Chain, Overview } from "./api.js" */
/** @import { Tone } from "./dom.js" */

const REFRESH_MS = 500;

/** A tone, a word, and what it means for the viewer. @type {Record<Overview["state"] | "lost", [Tone, string, string]>} */
const STATES = {
  ready: ["good", "Live", ""],
  starting: ["plain", "Starting", "Waiting for the chain."],
  syncing: ["warn", "Syncing", "This node is catching up, so what you see is old."],
  behind: ["warn", "Behind", "This node is behind the chain."],
  alone: ["bad", "No peers", "This node is cut off from the chain."],
  stalled: ["bad", "Stalled", "The chain is stalled."],
  lost: ["bad", "Offline", "The connection to the node is lost. What you see may be out of date. Trying again."],
};

class Site {
  #name = h("bdi", {}, "Runoff");
  #tabs = [h("a", { href: "#/" }, "Overview"), h("a", { href: "#/votes" }, "Vote graph")];
  #query = h("input", {
    type: "search",
    placeholder: "Height, hash or address",
    "aria-label": "Search",
    spellcheck: "false",
    autocapitalize: "off",
  });
  #state = h("span", { id: "state", role: "status" });
  #banner = h("p", { id: "banner", hidden: true });
  #view = h("div", { class: "view", tabindex: -1 });
  #footer = h("footer");
  #overview = new OverviewPage();
  #votes = new VotesPage();
  /** @type {Chain | undefined} */ #chain;
  /** @type {Overview | undefined} */ #latest;
  /** Counts visits, so that a slow answer cannot replace a later page. */
  #visit = 0;

  constructor() {
    const submit = (/** @type {Event} */ event) => {
      event.preventDefault();
      const [text, before] = [this.#query.value.trim(), location.hash];
      if (text) location.hash = `#/search/${encodeURIComponent(text.toWellFormed())}`;
      if (location.hash === before) void this.#route();
    };
    const search = h("form", { role: "search", submit }, icon("search"), this.#query);
    const brand = h("a", { class: "brand", href: "#/" }, icon("logo"), this.#name);
    const top = h("header", { class: "top" }, h("div", {}, brand, h("nav", {}, ...this.#tabs), search, this.#state));
    document.body.append(top, h("main", {}, this.#banner, this.#view), this.#footer);
    addEventListener("hashchange", async () => {
      await this.#route();
      scrollTo(0, 0);
      if (!this.#view.querySelector(".nothing")) this.#view.focus({ preventScroll: true });
    });
  }

  async refresh() {
    const before = this.#latest;
    try {
      /** @type {Overview} */ const overview = await get("overview");
      // Another chain now has this port.
      if (before && before.genesisHash !== overview.genesisHash) return location.reload();
      if (!this.#chain || before?.specVersion !== overview.specVersion) this.#chain = await get("chain");
      this.#latest = overview;
    } catch {
      return this.#showState("lost", null);
    }
    const [chain, overview] = [/** @type {Chain} */ (this.#chain), this.#latest];
    this.#showState(overview.state, overview.reason);
    setText(this.#name, chain.name);
    fill(
      this.#footer,
      chain.nodeName ? h("bdi", {}, chain.nodeName) : "This node",
      ` has ${counted(overview.peers, "peer")}.`,
    );
    if (this.#overview.element.isConnected) this.#overview.show(chain, overview);
    if (!before) await this.#route();
  }

  /** @param {keyof STATES} state @param {string | null} reason */
  #showState(state, reason) {
    const [tone, word, meaning] = STATES[state];
    if (this.#state.textContent !== word) fill(this.#state, badge(tone, word));
    Object.assign(this.#banner, { hidden: !meaning, className: `banner ${tone}` });
    const because = reason && ` ${reason[0].toUpperCase()}${reason.slice(1)}.`;
    fill(
      this.#banner,
      icon(tone === "plain" ? "waiting" : "warning"),
      h("span", {}, h("strong", {}, meaning), because),
    );
  }

  async #route() {
    const [chain, overview, visit] = [this.#chain, this.#latest, ++this.#visit];
    if (!chain || !overview) return;
    const [kind = "", name = ""] = location.hash.split("/").slice(1).map(unescaped);
    this.#tabs.forEach((tab, nth) => (tab.ariaCurrent = kind === ["", "votes"][nth] ? "page" : null));
    if (kind === "" || kind === "votes") {
      this.#overview.show(chain, overview);
      fill(this.#view, (kind ? this.#votes : this.#overview).element);
      document.title = kind ? `Vote graph · ${chain.name}` : chain.name;
      return;
    }
    assets.clear();
    const { title, parts, path, isPending } = await lookUp(chain, kind, name);
    if (visit !== this.#visit) return;
    if (path) history.replaceState(null, "", `#/${path}`);
    fill(this.#view, ...parts);
    document.title = `${title} · ${chain.name}`;
    if (isPending) setTimeout(() => visit === this.#visit && this.#route(), 2 * REFRESH_MS);
  }
}

/** @param {string} part */
function unescaped(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

const site = new Site();
void repeat(REFRESH_MS, () => site.refresh());

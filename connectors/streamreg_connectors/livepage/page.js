// The live page: follows the address, and keeps its parts fresh while it can be seen.

const REFRESH_MS = 5000;
const RETRY_MS = 2000;
const TYPING_MS = 150;
// A search reads every key, so it is repeated only this often, or when the totals have changed.
const SEARCH_MS = 60000;

function start() {
  const [changes, streams] = [new Route("changes"), new Route("search")];
  const [search, onlyOpen] = [byId("search"), byId("only-open")];
  let [totals, searched, finding, timer, typing, round] = [null, {}, null, null, null, 0];

  const view = new StreamView({
    onChoose(choice) {
      history.replaceState(null, "", queryOf({ ...view.wanted, ...choice }));
      follow();
    },
    onLabel(pair) {
      search.value = pair;
      search.focus();
      find();
    },
  });

  function markCurrent() {
    const { stream, source } = view.wanted;
    for (const link of document.querySelectorAll("a[data-stream]")) {
      const own = link.dataset;
      link.ariaCurrent = own.stream === stream && own.source === (source ?? own.source);
    }
  }

  async function follow() {
    const query = new URLSearchParams(location.search);
    const [stream, source, column] = ["stream", "source", "column"].map((name) => query.get(name));
    const opened = view.open({ stream, source, column });
    markCurrent();
    await opened;
  }

  function go(address) {
    const { href } = new URL(address, location.href);
    if (href !== location.href) history.pushState(null, "", href);
    follow();
    if (view.wanted.stream === null) return;
    byId("name").focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  /** Gives whether the results are now those of the text, by this request or by a later one. */
  const find = () => (finding = listFound());

  async function listFound() {
    clearTimeout(typing);
    const [text, state] = [search.value, totals?.state];
    const answer = await streams.ask({ q: text });
    if (answer === null) return finding;
    const isRefused = answer.status === 400;
    searched = answer.data || isRefused ? { state, at: Date.now() } : {};
    if (isRefused) fill(byId("results"), []);
    if (!answer.data) return say("shown", answer.error);
    const { count, streams: found } = answer.data;
    const several = totals?.sources > 1;
    const link = (each) => streamLink(each, several, mark(each.open && "open"));
    const items = found.map((each) => ({ ...each, several }));
    fill(byId("results"), items, link, ({ stream, source }) => `${source} ${stream}`);
    const all = count === 0 && text ? "none found" : counted(count, "stream");
    say("shown", count > found.length ? `first ${found.length} of ${all}` : all);
    markCurrent();
    return true;
  }

  /** Gives what went wrong, if anything did. */
  async function listLatest() {
    const answer = await changes.ask({ open: onlyOpen.checked ? "" : null });
    if (!answer?.data) return answer?.error;
    const { now, sources, streams: count, open, unready, more } = answer.data;
    skew = now - Date.now() / 1000;
    totals = { sources, unready, state: `${sources} ${count} ${open}` };
    const facts = [counted(count, "stream"), counted(open, "open page"), "times in UTC"];
    if (sources > 1) facts.splice(1, 0, counted(sources, "source"));
    say("totals", facts.join(" \u00b7 "));
    const items = answer.data.changes.map((change) => ({ ...change, several: sources > 1 }));
    const link = (change) => {
      const words = [` ${change.words}`, ...mark(change.state)];
      return streamLink(change, change.several, words, whenOf(change));
    };
    fill(byId("all-changes"), items, link, ({ id, source }) => `${source} ${id}`);
    const nothing = onlyOpen.checked ? "No page is open." : "No stream has changed yet.";
    say("rest", more ? `These are the latest ${items.length}.` : items.length ? "" : nothing);
    markCurrent();
  }

  async function refresh(showStream = () => view.refresh()) {
    clearTimeout(timer);
    const own = ++round;
    const [error] = await Promise.all([listLatest(), showStream()]);
    if (own !== round) return;
    const trouble = error ?? (view.data && view.trouble);
    say("notice", trouble || (totals?.unready ? `Not ready: ${totals.unready}.` : ""));
    showAges();
    const isFresh = searched.state === totals?.state && Date.now() - searched.at < SEARCH_MS;
    if (!error && !isFresh) await find();
    if (own !== round || document.hidden) return;
    timer = setTimeout(refresh, trouble ? RETRY_MS : REFRESH_MS);
  }

  addEventListener("click", (event) => {
    const link = event.target.closest("a[data-stream], #home");
    if (!link || isShortcut(event) || event.shiftKey) return;
    event.preventDefault();
    go(link.getAttribute("href"));
  });
  addEventListener("keydown", (event) => {
    if (event.key !== "/" || event.target === search || isShortcut(event)) return;
    event.preventDefault();
    search.focus();
    search.select();
  });
  addEventListener("popstate", follow);
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) clearTimeout(timer);
    else refresh();
  });
  for (const list of document.querySelectorAll(".list, #labels")) list.onkeydown = moveInList;
  onlyOpen.onchange = () => refresh();
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(find, TYPING_MS);
  };
  search.onkeydown = async (event) => {
    if (!["Enter", "ArrowDown"].includes(event.key) || event.isComposing) return;
    event.preventDefault();
    if (!(await find())) return;
    byId("results").querySelector("a")?.[event.key === "Enter" ? "click" : "focus"]();
  };
  refresh(follow);
}

start();

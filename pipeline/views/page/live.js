
// Asks the service for news, and says so whenever the figures are not live.

const POLL_MS = 2000;
const PATIENCE_MS = 4000; // with no answer for this long, the page warns, and goes on waiting
const TIMEOUT_MS = 30000;

// Relative, so that it works under a proxy's prefix. `fetch` refuses an address that holds a password.
async function ask(path, query) {
  const url = Object.assign(new URL(`${path}?${new URLSearchParams(query)}`, location.href), { username: "", password: "" });
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(response.statusText, { cause: response.status });
  return response.json();
}

// The page of a finished log is a report in all but name, so it keeps its colours.
function warn(trouble, ended = false) {
  state.trouble = trouble;
  $("trouble").hidden = !trouble;
  fill("trouble", trouble, trouble && state.model && " The figures are not live.");
  document.body.classList.toggle("not-live", Boolean(trouble) && !ended);
  document.documentElement.style.scrollPaddingTop = `${$("trouble").offsetHeight + 8}px`;
  drawTitle();
}

function warnOfLoss(status) {
  const since = state.answered ? ` since ${timeOf(state.answered)}` : "";
  const refusal = { 401: "The service wants its password. Reload the page.", 404: "The service has no such network." }[status];
  warn(refusal ?? (since ? `The service has not answered${since}.` : "The service does not answer."));
}

async function refresh() {
  const watchdog = setTimeout(warnOfLoss, PATIENCE_MS);
  const answer = await ask("view", { network: state.network, version: state.version }).finally(() => clearTimeout(watchdog));
  state.answered = Date.now() / 1000;
  if ((state.edition ??= answer.edition) !== answer.edition) return location.reload(); // the service was upgraded
  await released;
  fill("networks", answer.networks.map((name) => element("option", { value: name }, name)));
  $("networks").hidden = answer.networks.length < 2;
  state.network = answer.network;
  if ($("networks").value !== state.network) $("networks").value = state.network;
  if (answer.view) {
    state.version = answer.version;
    show(withRows(answer.view), answer.title);
  } else if (state.trouble) draw(); // a chart may have failed meanwhile
  warn(answer.trouble ?? (answer.quiet_since && `No measurement has arrived since ${timeOf(answer.quiet_since)}.`), answer.ended);
}

async function poll() {
  for (;;) {
    await refresh().catch((error) => warnOfLoss(error.cause));
    // A hidden tab's timers are slow, so one that comes back asks at once.
    await new Promise((resolve) => setTimeout((document.onvisibilitychange = resolve), POLL_MS));
  }
}

// The view has only the latest incidents.
async function fetchOlder() {
  try {
    state.older = await ask("view/past", { network: state.network });
  } catch {
    state.sought = null; // the next drawing asks again
    return;
  }
  show(state.model.view, state.title);
}

// Shows new comments and the maintenance countdown as they are published.

const banner = /** @type {HTMLElement} */ (document.getElementById("maintenance"));
const comments = document.getElementById("comments");

// The connection is the host's, so it stays open while either component is swapped.
const article = comments?.dataset.article;
const events = new EventSource(article ? `/live?article=${article}` : "/live");
let deadline = 0;

events.addEventListener("open", () => document.body.classList.add("live"));

// The site has rendered the comment, and escaped what its writer typed.
events.addEventListener("comment", (event) => comments?.insertAdjacentHTML("beforeend", event.data));

events.addEventListener("message", (event) => {
  deadline = performance.now() + 1000 * Number(event.data);
  tick();
});

setInterval(tick, 250);

// A browser opens only a few connections to one server, so a page that is left gives its own back.
addEventListener("pagehide", () => events.close());
addEventListener("pageshow", (event) => event.persisted && location.reload());

/** @returns {void} */
function tick() {
  const left = Math.ceil((deadline - performance.now()) / 1000);
  banner.hidden = left <= 0;
  banner.textContent = `Maintenance starts in ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")}.`;
}

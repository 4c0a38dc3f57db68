// Reloads the page when `wrack dev` has something new to show.

/** @param {string | undefined} shown the revision that this page was made from */
(async function reloadOnChange(shown) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 200));
    // The server may be restarting, and then the next try will do.
    const answer = await fetch("/.wrack/revision").catch(() => undefined);
    const current = answer?.ok ? await answer.text().catch(() => shown) : shown;
    if (current !== shown) {
      location.reload();
      return;
    }
  }
})(document.currentScript?.dataset.revision);

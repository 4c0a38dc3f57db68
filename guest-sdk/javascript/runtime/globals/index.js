// Completes the engine's globals, so that code written for other hosts of `export default { fetch }` runs unchanged.

import "./abort.js";
import "./bodies.js";
import "./console.js";
import "./fetch.js";
import "./process.js";
import "./redirect-mode.js";
import "./streams.js";
import "./timers.js";
import "./url.js";

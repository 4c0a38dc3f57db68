// The app that tests/languages/javascript.rs serves. It uses no jobs, so that it shows the need of no such grant.

import { Hono } from "hono";
import type { ExecutionContext } from "hono";

import { data } from "./data";
import { failures } from "./failures";
import { http } from "./http";
import { instance } from "./instance";
import { outbound } from "./outbound";

const app = new Hono();
app.get("/", (c) => c.text("Hello from Hono"));
app.route("/data", data);
app.route("/failures", failures);
app.route("/http", http);
app.route("/instance", instance);
app.route("/outbound", outbound);

export default {
  fetch(request: Request, env: object, context: ExecutionContext) {
    // These two do not go through Hono, which would catch the one and mend the other.
    if (request.url.endsWith("/uncaught")) {
      throw new RangeError("nothing caught this");
    }
    return request.url.endsWith("/no-response") ? "text" : app.fetch(request, env, context);
  },
};

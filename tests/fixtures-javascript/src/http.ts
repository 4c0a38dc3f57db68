// Requests and responses.

import { Hono } from "hono";
import { compress } from "hono/compress";
import { setCookie } from "hono/cookie";
import { etag } from "hono/etag";
import { prettyJSON } from "hono/pretty-json";
import { stream } from "hono/streaming";
import { Store } from "wrack";

export const http = new Hono();

http.all("/request/*", async (c) => {
  const { method, url } = c.req;
  return c.json({ method, url, host: c.req.header("host"), headers: c.req.header(), text: await c.req.text() });
});

http.post("/bytes", async (c) => c.body(await c.req.arrayBuffer()));

http.post("/form", async (c) => {
  const { title, file } = await c.req.parseBody();
  const upload = file instanceof File && [file.name, file.type, [...new Uint8Array(await file.arrayBuffer())]];
  return c.json({ title, upload });
});

http.get("/cookies", (c) => {
  setCookie(c, "a", "1", { expires: new Date(0) });
  setCookie(c, "b", "2");
  return c.body(null, 204);
});

// Each of these replaces the response of its route.
http.get("/pretty", prettyJSON(), (c) => c.json({ a: 1 }));
http.get("/tagged", etag(), (c) => c.text("tagged"));
http.get("/compressed", compress(), (c) => c.text("a".repeat(5000)));

http.get("/stream", (c) =>
  stream(c, async (out) => {
    await out.write("first;");
    await released(c.req.query("gate"));
    await out.write("second;");
  }),
);

http.get("/large", (c) =>
  stream(c, async (out) => {
    const mebibyte = new Uint8Array(1 << 20);
    for (let left = Number(c.req.query("mebibytes")); left > 0; left--) {
      await out.write(mebibyte);
    }
  }),
);

http.get("/later", (c) => {
  c.executionCtx.waitUntil(released(c.req.query("gate")).then(() => console.log("the later work is done")));
  return c.text("answered");
});

http.post("/release", (c) => c.json(new Store().increment(`gate:${c.req.query("gate")}`)));

/** Waits until another request has posted to `/release`. */
async function released(gate = "") {
  while (!new Store().delete(`gate:${gate}`)) {
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

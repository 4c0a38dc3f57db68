// Calls to the server in the variable UPSTREAM.

import { Hono } from "hono";

export const outbound = new Hono<{ Bindings: { UPSTREAM: string } }>();

async function text(url: string) {
  return (await fetch(url)).text();
}

outbound.get("/one", async (c) => c.text(await text(`${c.env.UPSTREAM}/one`)));

outbound.get("/in-turn", async (c) => {
  const texts = [];
  for (let number = 0; number < 150; number++) {
    texts.push(await text(`${c.env.UPSTREAM}/${number}`));
  }
  return c.json(texts);
});

outbound.get("/together", async (c) =>
  c.json(await Promise.all(Array.from({ length: 150 }, (_, number) => text(`${c.env.UPSTREAM}/${number}`)))),
);

outbound.post("/redirected", async (c) => {
  const reply = await fetch(`${c.env.UPSTREAM}/moved`, { method: "POST", body: "sent twice" });
  return c.json([reply.redirected, new URL(reply.url).pathname, await reply.text()]);
});

outbound.all("/proxy/:path", (c) => fetch(new Request(`${c.env.UPSTREAM}/${c.req.param("path")}`, c.req.raw)));

outbound.get("/piped", async (c) => {
  const reply = await fetch(`${c.env.UPSTREAM}/piped`);
  return c.body(reply.body!.pipeThrough(new TextDecoderStream()).pipeThrough(new TextEncoderStream()));
});

outbound.get("/impatient", async (c) => {
  const error = await fetch(`${c.env.UPSTREAM}/never`, { signal: AbortSignal.timeout(10) }).catch((error) => error);
  return c.text(error.name);
});

// The same server, under a name that `allow_hosts` does not have.
outbound.get("/denied", async (c) => c.text(await text(c.env.UPSTREAM.replace("127.0.0.1", "localhost"))));

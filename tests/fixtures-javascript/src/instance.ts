// What a snapshot could freeze, and what an instance could carry from one request to the next.

import { Hono } from "hono";
import { env } from "hono/adapter";
import { sign, verify } from "hono/jwt";

declare const process: { env: Record<string, string | undefined> };

export const instance = new Hono<{ Bindings: { GREETING: string } }>();

const atLoad = process.env.GREETING ?? null;
let requests = 0;
let ticks = 0;

instance.get("/variables", (c) => c.json([c.env.GREETING, process.env.GREETING, env(c).GREETING, atLoad]));

instance.get("/chance", (c) => c.json([Math.random(), crypto.randomUUID(), crypto.getRandomValues(new Uint8Array(9))]));

instance.get("/signature", async (c) => {
  // The private key 1, whose public key is the curve's generator.
  const curve = { kty: "EC", crv: "P-256" };
  const point = { x: "axfR8uEsQkf4vOblY6RA8ncDfYEt6zOg9KE5RdiYwpY", y: "T-NC4v4af5uO5-tKfA-eFivOM1drMV7Oy7ZAaDe_UfU" };
  const token = await sign({ sub: "ada" }, { ...curve, ...point, d: `${"A".repeat(42)}E` }, "ES256");
  return c.json({ token, claims: await verify(token, { ...curve, ...point }, "ES256") });
});

instance.get("/time", async (c) => {
  const start = performance.now();
  await new Promise((resolve) => setTimeout(resolve, 20));
  return c.json({ now: Date.now(), waited: performance.now() - start });
});

instance.get("/requests", (c) => c.json(++requests));

instance.get("/ticks", async (c) => {
  await new Promise((resolve) => setTimeout(resolve, 10));
  setInterval(() => ticks++, 1);
  return c.json(ticks);
});

instance.get("/console", (c) => {
  console.log("logged", { a: 1 });
  console.warn("warned", new Error("of this"));
  return c.text("printed");
});

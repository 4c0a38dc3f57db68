import { Hono } from "hono";
import { csrf } from "hono/csrf";
import { Database, Store } from "wrack";

import { type Guest, homePage } from "./page";

const db = new Database("main");
const counters = new Store();

const app = new Hono();

// Refuses a form that another site has sent.
app.use(csrf());

app.get("/", (c) => c.html(homePage(latestGuests(), counters.increment("visits"))));

app.post("/guests", async (c) => {
  const { name } = await c.req.parseBody();
  if (typeof name !== "string" || !name.trim()) {
    return c.text("Please give your name.", 422);
  }
  db.execute(
    `INSERT INTO guests (name, greeted_at) VALUES (?, ?)
     ON CONFLICT (name) DO UPDATE SET greeted_at = excluded.greeted_at`,
    name.trim(),
    new Date(),
  );
  return c.redirect("./", 303);
});

// A version that cannot read its table does not go live.
app.get("/health", (c) => {
  latestGuests();
  return c.text("ok");
});

function latestGuests() {
  return db.all<Guest>("SELECT name FROM guests ORDER BY greeted_at DESC LIMIT 20");
}

export default app;

import { Hono } from "hono";

const app = new Hono();
app.get("/y/t/:id", (c) => c.json({ message: `Hello, ${c.req.query("name") ?? "world"}!` }));

export default app;

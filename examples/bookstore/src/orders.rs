//! `/admin/users/7/orders` and `/admin/orders`. An order has a line for each item in it.

use std::num::NonZeroU16;

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

use crate::PER_PAGE;
use crate::users::User;

#[derive(Deserialize, Serialize)]
pub(crate) struct Order {
    id: i64,
    user_id: i64,
    created_at: Timestamp,
    #[serde(skip_deserializing)]
    lines: Vec<Line>,
    #[serde(skip_deserializing)]
    total_cents: u64,
}

impl Model for Order {
    const TABLE: &str = "orders";
    const TIMESTAMPS: bool = true;
}

#[derive(Deserialize, Serialize)]
struct Line {
    item_id: i64,
    quantity: u64,
    /// The price of one, when it was ordered.
    cents: u64,
}

impl Model for Line {
    const TABLE: &str = "order_lines";
}

#[derive(Deserialize)]
struct Wanted {
    item_id: i64,
    quantity: NonZeroU16,
}

pub(crate) fn index(r: &Request, user: i64) -> Result<Records<Order>> {
    User::find(user)?.or_not_found()?;
    let newest_first = Order::select().filter("user_id = ?", [user]).order("id DESC");
    let (mut orders, pages) = newest_first.page(r.page(PER_PAGE)?)?;
    load_lines(&mut orders)?;
    Ok(Records::new(orders).with_pages(&pages))
}

pub(crate) fn show(_: &Request, id: i64) -> Result<Record<Order>> {
    let mut order = Order::find(id)?.or_not_found()?;
    load_lines(std::slice::from_mut(&mut order))?;
    Ok(Record(order))
}

/// Places an order in one transaction, so that either all of its items are taken from stock or none are.
pub(crate) fn create(r: &Request, user: i64) -> Result<Record<Order>> {
    User::find(user)?.or_not_found()?;
    let mut wanted: Vec<Wanted> = r.params()?.require("lines")?;
    if wanted.is_empty() {
        return Err(Error::invalid("lines", "must have at least one item"));
    }
    // Locking the items in a fixed order keeps two orders from deadlocking.
    wanted.sort_by_key(|line| line.item_id);

    let id = Order::DATABASE.transaction(|| {
        let order = Order::insert(&json!({ "user_id": user }))?;
        for Wanted { item_id, quantity } in wanted {
            let take =
                "UPDATE items SET stock = stock - ?1 WHERE id = ?2 AND stock >= ?1 RETURNING cents";
            let lacking =
                || Error::new(StatusCode::CONFLICT, format!("item {item_id} is not in stock"));
            let cents: u64 =
                Order::DATABASE.first(take, (quantity, item_id))?.ok_or_else(lacking)?;
            Line::insert(&json!({
                "order_id": order.id,
                "item_id": item_id,
                "quantity": quantity,
                "cents": cents,
            }))?;
        }
        Ok(order.id)
    })?;
    show(r, id)
}

fn load_lines(orders: &mut [Order]) -> Result<()> {
    let groups = Line::select().grouped_by("order_id", orders.iter().map(|order| order.id))?;
    for (order, lines) in orders.iter_mut().zip(groups) {
        order.total_cents = lines.iter().map(|line| line.quantity * line.cents).sum();
        order.lines = lines;
    }
    Ok(())
}

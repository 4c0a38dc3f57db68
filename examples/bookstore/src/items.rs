//! `/items`: what is for sale.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

use crate::PER_PAGE;
use crate::categories::Category;

#[derive(Deserialize, Serialize)]
pub(crate) struct Item {
    id: i64,
    category_id: i64,
    name: String,
    cents: u32,
    stock: u32,
}

impl Model for Item {
    const TABLE: &str = "items";
}

#[derive(Deserialize, Serialize)]
struct Draft {
    category_id: i64,
    name: String,
    cents: u32,
    stock: u32,
}

impl Fields for Draft {
    fn check(&self, checks: &mut Checks) {
        checks.text("name", &self.name, 200);
    }
}

pub(crate) fn index(r: &Request) -> Result<Records<Item>> {
    let items = match r.params()?.get::<i64>("category_id")? {
        Some(category) => Item::select().filter("category_id = ?", [category]),
        None => Item::select(),
    };
    let (items, pages) = items.page(r.page(PER_PAGE)?)?;
    Ok(Records::new(items).with_pages(&pages))
}

pub(crate) fn show(_: &Request, id: i64) -> Result<Record<Item>> {
    Item::find(id)?.map(Record).or_not_found()
}

pub(crate) fn create(r: &Request) -> Result<Record<Item>> {
    Item::insert(&draft(r)?).map(Record)
}

pub(crate) fn update(r: &Request, id: i64) -> Result<Record<Item>> {
    Item::update(id, &draft(r)?)?.map(Record).or_not_found()
}

fn draft(r: &Request) -> Result<Draft> {
    let draft: Draft = r.params()?.fill()?;
    Category::find(draft.category_id)?
        .ok_or_else(|| Error::invalid("category_id", "is not a category"))?;
    Ok(draft)
}

//! `/categories`, each of which has many items.

use serde::{Deserialize, Serialize};
use wrack_sdk::prelude::*;

use crate::PER_PAGE;
use crate::items::Item;

#[derive(Deserialize, Serialize)]
pub(crate) struct Category {
    id: i64,
    name: String,
    #[serde(skip_deserializing)]
    items: Vec<Item>,
}

impl Model for Category {
    const TABLE: &str = "categories";
}

#[derive(Deserialize, Serialize)]
struct Draft {
    name: String,
}

impl Fields for Draft {
    fn check(&self, checks: &mut Checks) {
        checks.text("name", &self.name, 100);
    }
}

pub(crate) fn index(r: &Request) -> Result<Records<Category>> {
    let (mut categories, pages) = Category::select().order("name").page(r.page(PER_PAGE)?)?;
    load_items(&mut categories)?;
    Ok(Records::new(categories).with_pages(&pages))
}

pub(crate) fn show(_: &Request, id: i64) -> Result<Record<Category>> {
    let mut category = Category::find(id)?.or_not_found()?;
    load_items(std::slice::from_mut(&mut category))?;
    Ok(Record(category))
}

pub(crate) fn create(r: &Request) -> Result<Record<Category>> {
    Category::insert(&r.params()?.fill::<Draft>()?).map(Record)
}

/// Loads the items of all these categories with one query.
fn load_items(categories: &mut [Category]) -> Result<()> {
    let groups =
        Item::select().grouped_by("category_id", categories.iter().map(|category| category.id))?;
    for (category, items) in categories.iter_mut().zip(groups) {
        category.items = items;
    }
    Ok(())
}

//! A bounded collection in which what is common makes way for what is rare.
//!
//! Each item has a place: a list of keys from the broadest to the narrowest, such as its handler, its cause and
//! its path. When the collection is full, it drops an item of the largest branch at each level. So a flood
//! pushes out only its own kind, however varied its narrower keys are.

use std::collections::{BTreeMap, VecDeque};

pub(super) struct Spread<T> {
    root: Branch<T>,
    capacity: usize,
    /// Of all the items together.
    weight: usize,
    /// Whether an item has had to make way. Large items may never fill the capacity exactly.
    has_overflowed: bool,
    /// How many items have been added.
    added: u64,
}

struct Branch<T> {
    /// How many items it has. Their weights do not count here, or one large item would be taken for a flood.
    count: usize,
    /// The number of the item that made this branch, which tells older branches from newer ones.
    born: u64,
    children: BTreeMap<u32, Branch<T>>,
    /// The items at this very place with their weights, the oldest first.
    items: VecDeque<(T, usize)>,
}

impl<T> Spread<T> {
    pub(super) fn new(capacity: usize) -> Self {
        Self { root: Branch::new(0), capacity, weight: 0, has_overflowed: false, added: 0 }
    }

    /// Whether there is room, or else whether items at this place have less than their share.
    pub(super) fn lacks(&self, place: &[u32]) -> bool {
        let mut branch = &self.root;
        if self.weight < self.capacity && !self.has_overflowed {
            return true;
        }
        for key in place {
            let child = branch.children.get(key);
            let count = child.map_or(0, |child| child.count);
            if (count + 1) * branch.children.len() < branch.count {
                return true;
            }
            let Some(child) = child else { break };
            branch = child;
        }
        false
    }

    /// Adds an item, and returns those that have had to make way.
    pub(super) fn add(&mut self, place: &[u32], item: T, weight: usize) -> Vec<T> {
        self.added += 1;
        self.weight += weight;
        let mut branch = &mut self.root;
        branch.count += 1;
        for &key in place {
            branch = branch.children.entry(key).or_insert_with(|| Branch::new(self.added));
            branch.count += 1;
        }
        branch.items.push_back((item, weight));

        let mut dropped = Vec::new();
        while self.weight > self.capacity
            && let Some((item, weight)) = self.root.drop_one()
        {
            self.weight -= weight;
            self.has_overflowed = true;
            dropped.push(item);
        }
        dropped
    }
}

impl<T> Branch<T> {
    fn new(born: u64) -> Self {
        Self { count: 0, born, children: BTreeMap::new(), items: VecDeque::new() }
    }

    fn drop_one(&mut self) -> Option<(T, usize)> {
        let (item, weight) = match self.largest_child() {
            Some(key) => {
                let child = self.children.get_mut(&key)?;
                let dropped = child.drop_one()?;
                if child.count == 0 {
                    self.children.remove(&key);
                }
                dropped
            }
            None => self.items.pop_front()?,
        };
        self.count -= 1;
        Some((item, weight))
    }

    /// Among equals it picks the one of middle age. A flood in which every key is new then leaves both what
    /// came before it and what came last.
    fn largest_child(&self) -> Option<u32> {
        let most = self.children.values().map(|child| child.count).max()?;
        let largest = self.children.iter().filter(|(_, child)| child.count == most);
        let mut largest: Vec<_> = largest.map(|(&key, child)| (child.born, key)).collect();
        let middle = (largest.len() - 1) / 2;
        let (_, &mut (_, key), _) = largest.select_nth_unstable(middle);
        Some(key)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    /// The indices of the places that are kept.
    fn kept(capacity: usize, places: impl IntoIterator<Item = [u32; 2]>) -> BTreeSet<usize> {
        let mut spread = Spread::new(capacity);
        let mut kept = BTreeSet::new();
        for (index, place) in places.into_iter().enumerate() {
            kept.insert(index);
            for dropped in spread.add(&place, index, 1) {
                kept.remove(&dropped);
            }
        }
        kept
    }

    #[test]
    fn a_flood_keeps_its_newest_and_pushes_out_nothing_else() {
        let places = [[1, 1], [2, 7]].into_iter().chain([[2, 2]; 100]);
        assert_eq!(kept(5, places), [0, 1, 99, 100, 101].into());
    }

    #[test]
    fn a_flood_of_new_keys_leaves_what_came_before_it_and_what_came_last() {
        let kept = kept(10, (0..1000).map(|key| [1, key]));
        assert!(kept.is_superset(&[0, 1, 998, 999].into()), "{kept:?}");
    }

    #[test]
    fn once_full_it_lacks_only_what_is_rare() {
        let mut spread = Spread::new(10);
        for _ in 0..10 {
            assert!(spread.lacks(&[1, 1]));
            spread.add(&[1, 1], (), 1);
        }
        assert!(!spread.lacks(&[1, 1]));
        assert!(spread.lacks(&[1, 2]) && spread.lacks(&[2, 1]));
    }

    #[test]
    fn a_large_item_is_no_flood_and_a_flood_of_them_fills_it() {
        let mut spread = Spread::new(10);
        for index in 0..10 {
            spread.add(&[index % 3], index, 1);
        }
        assert!(!spread.add(&[7], 70, 6).contains(&70));

        let mut spread = Spread::new(10);
        for _ in 0..4 {
            spread.add(&[1], (), 3);
        }
        assert!(!spread.lacks(&[1]));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn it_stays_within_its_capacity_and_loses_no_kind_that_has_room(
            places in prop::collection::vec([0..6_u32, 0..1000_u32], 0..200),
        ) {
            let kept = kept(8, places.clone());
            prop_assert_eq!(kept.len(), places.len().min(8));
            let kinds: BTreeSet<_> = kept.iter().map(|&index| places[index][0]).collect();
            prop_assert_eq!(kinds, places.iter().map(|place| place[0]).collect());
        }
    }
}

//! Searching and paging a list.

use serde::Deserialize;

use super::destination::url_encode;

pub(super) const PAGE_SIZE: usize = 50;

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub(super) struct Search {
    pub q: String,
    /// From 1.
    page: u32,
}

pub(super) struct Listing<T> {
    pub items: Vec<T>,
    pub total: usize,
    pub search: Search,
}

impl Search {
    fn page(&self) -> usize {
        self.page.max(1) as usize
    }

    pub fn offset(&self) -> usize {
        (self.page() - 1) * PAGE_SIZE
    }

    /// Keeps the items whose `text` contains the search term, and returns the requested page of them.
    pub fn apply<T>(self, all: Vec<T>, text: impl Fn(&T) -> String) -> Listing<T> {
        let mut listing = Listing::empty(self);
        for item in all {
            let text = text(&item);
            listing.offer(item, &text);
        }
        listing
    }
}

impl<T> Listing<T> {
    pub fn empty(search: Search) -> Self {
        Self { items: Vec::new(), total: 0, search }
    }

    /// Counts the next item if its `text` contains the search term, and keeps it if it falls on the requested page.
    pub fn offer(&mut self, item: T, text: &str) {
        if text.to_lowercase().contains(&self.search.q.trim().to_lowercase()) {
            self.total += 1;
            if self.total > self.search.offset() && self.items.len() < PAGE_SIZE {
                self.items.push(item);
            }
        }
    }

    pub fn range(&self) -> String {
        let offset = self.search.offset();
        match self.items.len() {
            0 => format!("{} in all", self.total),
            shown => format!("{}–{} of {}", offset + 1, offset + shown, self.total),
        }
    }

    pub fn previous(&self) -> Option<String> {
        let last = self.total.div_ceil(PAGE_SIZE).max(1);
        (self.search.page() > 1).then(|| self.address(last.min(self.search.page() - 1)))
    }

    pub fn next(&self) -> Option<String> {
        (self.search.offset() + PAGE_SIZE < self.total).then(|| self.address(self.search.page() + 1))
    }

    fn address(&self, page: usize) -> String {
        format!("?q={}&page={page}", url_encode(&self.search.q))
    }
}

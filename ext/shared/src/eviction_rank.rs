//! Which entries to keep when not all of them fit: the young ones, newest first, then those most used.
#![forbid(unsafe_code)]

use crate::Layout;

/// What a table knows of a record without reading it.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    /// It changes whenever the record does.
    pub link: u64,
    /// In bytes.
    pub length: usize,
    /// In words.
    pub cost: usize,
    pub deadline: f64,
    /// The words that have been written since.
    pub age: usize,
    pub is_hot: bool,
    pub uses: u64,
}

/// Each rank is divided by age.
const AGES: usize = 16;
/// The expired, those with 0 to 3 uses and with 2 more for being hot, and the young.
const RANKS: usize = 8;

/// Takes every entry above some grade, and as many of that grade as there is room for.
pub struct Selection {
    young_words: usize,
    now: f64,
    last_grade: usize,
    room: usize,
}

impl Selection {
    /// For at most `room` words, in a table with this layout.
    pub fn new(all: impl Iterator<Item = Summary>, room: usize, layout: &Layout, now: f64) -> Self {
        let mut selection = Self { young_words: layout.young_words(), now, last_grade: 0, room };
        let mut words = [0; RANKS * AGES];
        all.for_each(|summary| words[selection.grade(&summary)] += summary.cost);
        for (grade, &words) in words.iter().enumerate().rev() {
            if words > selection.room {
                return Self { last_grade: grade, ..selection };
            }
            selection.room -= words;
        }
        Self { room: usize::MAX, ..selection }
    }

    pub fn takes(&mut self, summary: &Summary) -> bool {
        let grade = self.grade(summary);
        if grade == self.last_grade && summary.cost <= self.room {
            self.room -= summary.cost;
            return true;
        }
        grade > self.last_grade
    }

    fn grade(&self, summary: &Summary) -> usize {
        let (rank, age) = match summary.age / self.young_words {
            _ if summary.deadline <= self.now => return 0,
            0 => (RANKS - 1, summary.age * AGES / self.young_words),
            age => (1 + summary.uses as usize + 2 * usize::from(summary.is_hot), age.min(AGES - 1)),
        };
        rank * AGES + AGES - 1 - age
    }
}

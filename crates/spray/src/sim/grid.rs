//! A square grid of radios, each in reach of its four neighbours.

use std::iter;

use rand::Rng;
use rand::seq::index;

use crate::random::Generator;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Site {
    pub x: usize,
    pub y: usize,
}

impl Site {
    /// The hops of greedy geographic routing, which on a full grid is never stuck.
    pub fn hops_to(self, goal: Self) -> usize {
        iter::successors(self.towards(goal), |site| site.towards(goal)).count()
    }

    /// The neighbour that is closest to `goal`, unless this is the goal.
    fn towards(self, goal: Self) -> Option<Self> {
        let closer = |from: usize, to: usize| if from < to { from + 1 } else { from - 1 };
        let Self { x, y } = self;
        if self == goal {
            None
        } else if x.abs_diff(goal.x) >= y.abs_diff(goal.y) {
            Some(Self {
                x: closer(x, goal.x),
                y,
            })
        } else {
            Some(Self {
                x,
                y: closer(y, goal.y),
            })
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    pub side: usize,
}

impl Grid {
    pub fn size(self) -> usize {
        self.side * self.side
    }

    /// The most hops between two sites.
    pub fn diameter(self) -> usize {
        2 * (self.side - 1)
    }

    pub fn site(self, number: usize) -> Site {
        Site {
            x: number % self.side,
            y: number / self.side,
        }
    }

    pub fn number(self, site: Site) -> usize {
        site.y * self.side + site.x
    }

    pub fn sites(self) -> impl Iterator<Item = Site> {
        (0..self.size()).map(move |number| self.site(number))
    }

    pub fn is_on_perimeter(self, site: Site) -> bool {
        site.x.min(site.y) == 0 || site.x.max(site.y) == self.side - 1
    }

    pub fn random_site(self, generator: &mut Generator) -> Site {
        self.site(generator.random_range(0..self.size()))
    }

    /// `count` different sites.
    pub fn random_sites(self, count: usize, generator: &mut Generator) -> Vec<Site> {
        let numbers = index::sample(generator, self.size(), count).into_iter();
        numbers.map(|number| self.site(number)).collect()
    }

    /// One step of a simple random walk.
    pub fn random_neighbour(self, Site { x, y }: Site, generator: &mut Generator) -> Site {
        loop {
            let (x, y) = match generator.random_range(0..4u8) {
                0 => (x + 1, y),
                1 => (x, y + 1),
                2 => (x.wrapping_sub(1), y),
                _ => (x, y.wrapping_sub(1)),
            };
            if x.max(y) < self.side {
                return Site { x, y };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn greedy_routes_are_shortest() {
        let grid = Grid { side: 5 };
        for from in grid.sites() {
            for to in grid.sites() {
                assert_eq!(
                    from.hops_to(to),
                    from.x.abs_diff(to.x) + from.y.abs_diff(to.y)
                );
            }
        }
        assert_eq!(
            grid.sites()
                .filter(|&site| grid.is_on_perimeter(site))
                .count(),
            16
        );
    }
}

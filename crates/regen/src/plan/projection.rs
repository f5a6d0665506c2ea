//! The shortest vector that satisfies linear inequalities, by Goldfarb and Idnani's dual method.
//!
//! It takes inequalities one at a time and carries on from its last answer, which is what cut
//! generation needs. An interior-point solver starts afresh in each round, and took minutes on 20
//! fully linked nodes.

/// A normal counts as a combination of the tight ones if less than this share of it is left over.
const DEPENDENT: f64 = 1e-11;

/// `L` labels the inequalities.
pub(super) struct Projection<L> {
    point: Vec<f64>,
    /// The inequalities that hold the point in place, with their multipliers.
    tight: Vec<(L, f64)>,
    /// Q: an orthonormal basis for their normals.
    basis: Vec<Vec<f64>>,
    /// R: each normal in that basis. The i-th has i + 1 coordinates.
    coordinates: Vec<Vec<f64>>,
}

impl<L> Projection<L> {
    pub fn new(dimensions: usize) -> Self {
        Self {
            point: vec![0.0; dimensions],
            tight: Vec::new(),
            basis: Vec::new(),
            coordinates: Vec::new(),
        }
    }

    pub fn point(&self) -> &[f64] {
        &self.point
    }

    /// The point is the sum of these inequalities' normals, each times its multiplier.
    pub fn multipliers(&self) -> &[(L, f64)] {
        &self.tight
    }

    /// Moves the point until `normal · point = least`, letting go of inequalities that no longer
    /// hold it. Fails if they contradict this one.
    pub fn enforce(&mut self, label: L, normal: &[f64], least: f64) -> Option<()> {
        let mut multiplier = 0.0;
        loop {
            let (mut inside, mut across) = self.split(normal);
            let length = dot(&across, &across).sqrt();
            let is_new = length > DEPENDENT * dot(normal, normal).sqrt();
            let shortfall = (least - dot(normal, &self.point)).max(0.0);
            let full_step = is_new.then(|| shortfall / (length * length));
            let shifts = self.as_tight_normals(inside.clone());
            let released = (0..shifts.len())
                .filter(|&index| shifts[index] > 0.0)
                .map(|index| (index, self.tight[index].1.max(0.0) / shifts[index]))
                .min_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|&(_, step)| full_step.is_none_or(|full| step < full));
            let step = released.map(|(_, step)| step).or(full_step)?;
            add_scaled(&mut self.point, step, &across);
            for ((_, tight), shift) in self.tight.iter_mut().zip(shifts) {
                *tight -= step * shift;
            }
            multiplier += step;
            let Some((index, _)) = released else {
                across.iter_mut().for_each(|x| *x /= length);
                inside.push(length);
                self.basis.push(across);
                self.coordinates.push(inside);
                self.tight.push((label, multiplier));
                return Some(());
            };
            self.release(index);
        }
    }

    /// A vector's coordinates in the basis, and its part across the basis.
    fn split(&self, vector: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut inside, mut across) = (vec![0.0; self.basis.len()], vector.to_vec());
        // The second pass of Gram–Schmidt removes the rounding error of the first.
        for _ in 0..2 {
            for (coordinate, direction) in inside.iter_mut().zip(&self.basis) {
                let along = dot(direction, &across);
                *coordinate += along;
                add_scaled(&mut across, -along, direction);
            }
        }
        (inside, across)
    }

    /// Back substitution: from coordinates in the basis to factors of the tight normals.
    fn as_tight_normals(&self, mut vector: Vec<f64>) -> Vec<f64> {
        for (index, normal) in self.coordinates.iter().enumerate().rev() {
            vector[index] /= normal[index];
            let factor = vector[index];
            add_scaled(&mut vector[..index], -factor, normal);
        }
        vector
    }

    /// Drops a tight inequality, and rotates the basis until R is triangular again.
    fn release(&mut self, index: usize) {
        self.tight.remove(index);
        self.coordinates.remove(index);
        for row in index..self.coordinates.len() {
            let (a, b) = (self.coordinates[row][row], self.coordinates[row][row + 1]);
            let (cos, sin) = (a / a.hypot(b), b / a.hypot(b));
            let rotate = |x: f64, y: f64| (cos * x + sin * y, cos * y - sin * x);
            for normal in &mut self.coordinates[row..] {
                (normal[row], normal[row + 1]) = rotate(normal[row], normal[row + 1]);
            }
            self.coordinates[row].pop();
            let (upper, lower) = self.basis.split_at_mut(row + 1);
            for (x, y) in upper[row].iter_mut().zip(&mut lower[0]) {
                (*x, *y) = rotate(*x, *y);
            }
        }
        self.basis.pop();
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

//! Blocks, constraints and subspaces, against dense least squares.

use kronreg::ErrorKind::{InvalidArgument, NotFinite};
use kronreg::Method::{Exact, Sampled, SketchDirect};
use kronreg::ndarray::{Axis, array};
use kronreg::{Fit, Options, solve};

use crate::support::*;

/// The independent rows of the block and of the constraints, and columns of the subspace.
type Kind = [usize; 3];

/// For 20 unknowns. The last leaves none of them free.
const KINDS: [Kind; 7] =
    [[3, 0, 0], [40, 0, 0], [0, 4, 0], [2, 2, 0], [0, 0, 5], [2, 0, 5], [0, 20, 0]];

/// Each is empty, or has one dependent row or column.
struct Terms {
    block: Matrix,
    target: Matrix,
    constraints: Matrix,
    subspace: Matrix,
}

/// The loss as `‖rows y − right‖²`, where `x = basis y`.
struct Reference {
    rows: Matrix,
    right: Matrix,
    basis: Matrix,
}

impl Terms {
    fn new(random: &mut Random, kind: Kind, unknowns: usize, sides: usize) -> Self {
        let [block, constraints, subspace] = kind.map(|count| {
            if count == 0 {
                return no_rows(unknowns);
            }
            let rows = random.normal((count, unknowns));
            stack(&[&rows, &(&rows.row(0) - &rows.row(1)).insert_axis(Axis(0))])
        });
        let target = random.normal((block.nrows(), sides));
        Self { block, target, constraints, subspace: subspace.reversed_axes() }
    }

    fn options(&self) -> Options<'_> {
        let mut options = Options::new();
        if !self.block.is_empty() {
            options = match self.target.ncols() {
                1 => options.block(&self.block).block_response(self.target.column(0)),
                _ => options.block(&self.block).block_response(&self.target),
            };
        }
        if !self.constraints.is_empty() {
            options = options.constraints(&self.constraints);
        }
        if self.subspace.is_empty() { options } else { options.subspace(&self.subspace) }
    }

    fn reference(&self, k: &Matrix, b: &Matrix, ridge: f64) -> Reference {
        let basis = match self.subspace.is_empty() {
            true => null_space(&self.constraints),
            false => self.subspace.clone(),
        };
        let free = basis.ncols();
        let ridge = Matrix::eye(free) * ridge.sqrt();
        let rows = stack(&[&k.dot(&basis), &self.block.dot(&basis), &ridge]);
        let right = stack(&[b, &self.target, &Matrix::zeros((free, b.ncols()))]);
        Reference { rows, right, basis }
    }
}

impl Reference {
    /// The solution of least norm, and its loss.
    fn least_norm(&self) -> (Matrix, f64) {
        let y = pseudo_inverse(&self.rows, 1e-11).dot(&self.right);
        (self.basis.dot(&y), misfit(&self.rows.dot(&y), &self.right))
    }

    /// The same for one right-hand side and independent columns, which is far quicker.
    fn only_solution(&self) -> (Matrix, f64) {
        let (y, loss) = least_squares(&self.rows, &flat(&self.right), 0.0);
        (self.basis.dot(&column(&y)), loss)
    }

    fn loss_of(&self, fit: &Fit) -> f64 {
        let y = fit.y.as_ref().map_or_else(|| self.basis.t().dot(&flat(&fit.x)), |y| flat(y));
        misfit(&self.rows.dot(&y), &self.right)
    }
}

#[test]
fn exact_solves_take_every_term() {
    for (rows, scale) in [(9, 1.0), (3, 1.0), (9, 0.0)] {
        for (kind, ridge) in KINDS.iter().flat_map(|&kind| [(kind, 0.0), (kind, 0.7)]) {
            println!("{rows} rows times {scale}, terms {kind:?}, ridge {ridge}");
            let mut random = Random::new(0);
            let factors = [random.normal((rows, 5)) * scale, random.normal((7, 4))];
            let (terms, b) = (Terms::new(&mut random, kind, 20, 2), random.normal((rows * 7, 2)));
            let (x, least) = terms.reference(&kron(&factors), &b, ridge).least_norm();
            let fit = solve(&factors, &b, &terms.options().ridge(ridge)).unwrap();
            assert_agree(&fit.x, &x, 1e-10);
            assert_near(fit.report.loss, least, 1e-10);
        }
    }
}

#[test]
fn every_term_goes_with_weights_on_cells() {
    let mut random = Random::new(0);
    let tall = random.normal((19, 5));
    let firsts =
        [random.normal((3, 5)), splines_of_degree(19, 5, 1), &tall * 1e-3, &tall * 0.0, tall];
    for (number, first) in firsts.into_iter().enumerate() {
        let factors = [first, random.normal((7, 4))];
        let k = kron(&factors);
        for (kind, ridge) in KINDS.iter().flat_map(|&kind| [(kind, 0.0), (kind, 0.7)]) {
            println!("factor {number}, terms {kind:?}, ridge {ridge}");
            let (terms, b) = (Terms::new(&mut random, kind, 20, 2), random.normal((k.nrows(), 2)));
            let weights = random.weights(&[k.nrows()], 0.8);
            let roots = column(&flat(&weights)).mapv(f64::sqrt);
            let (x, least) = terms.reference(&(&k * &roots), &(&b * &roots), ridge).least_norm();
            let fit =
                solve(&factors, &b, &terms.options().ridge(ridge).weights([&weights])).unwrap();
            assert!(fit.report.converged);
            assert_agree(&fit.x, &x, 1e-9 * largest(&x).max(1.0));
            assert_near(fit.report.loss, least, 1e-9);
            if !terms.subspace.is_empty() {
                let y = along(&fit.x, &pseudo_inverse(&terms.subspace, 1e-11), 0);
                assert_agree(&fit.y.unwrap(), &y, 1e-9);
            }
        }
    }
}

#[test]
fn terms_go_with_gaps_and_penalties_where_the_solver_iterates() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(45, 30), (40, 25)]);
    let (b, seen) = (random.grid(&[1800]), random.mask(&[1800], 0.9));
    let penalties = [differences(30, 2), no_rows(25)];
    let explicit = Explicit::new(&factors, &b, &indicator(&seen)).penalties(&penalties);
    for kind in [[3, 0, 0], [2, 2, 0], [0, 0, 5]] {
        println!("terms {kind:?}");
        let terms = Terms::new(&mut random, kind, 750, 1);
        let options = terms.options().missing(kronreg::Missing::Skip).penalties(&penalties);
        let fit = solve(&factors, &holed(&b, &seen), &options).unwrap();
        let reference = terms.reference(&explicit.rows, &column(&explicit.right), 0.0);
        let has_subspace = !terms.subspace.is_empty();
        let (x, least) =
            if has_subspace { reference.least_norm() } else { reference.only_solution() };
        assert_agree(&fit.x, &x, 1e-9);
        assert_near(fit.report.loss, least, 1e-10);
        assert!(fit.report.iterations > 5 || has_subspace);
    }
}

#[test]
fn sampled_solves_take_every_term() {
    let mut random = Random::new(0);
    let factors = random.factors(&[(200, 5), (150, 4)]);
    let k = kron(&factors);
    let b = k.dot(&random.normal(20)) + random.normal(k.nrows());
    for &kind in &KINDS[..6] {
        let terms = Terms::new(&mut random, kind, 20, 1);
        let reference = terms.reference(&k, &column(&b), 0.5);
        let least = reference.only_solution().1;
        for (method, seed) in (0..10).flat_map(|seed| [(Sampled, seed), (SketchDirect, seed)]) {
            println!("terms {kind:?}, {method}, seed {seed}");
            let options = terms.options().ridge(0.5).method(method).seed(seed).exact_loss(true);
            let fit = solve(&factors, &b, &options).unwrap();
            assert_eq!(fit.report.method, method);
            assert_near(fit.report.loss, reference.loss_of(&fit), 1e-9);
            assert_at_most(fit.report.loss, 1.1 * least);
            assert_at_most(largest(&terms.constraints.dot(&flat(&fit.x))), 1e-13);
        }
    }
}

#[test]
fn constraints_hold_to_rounding_on_ill_conditioned_factors() {
    let mut random = Random::new(0);
    let factors = [50, 49].map(|rows| powers(&linspace(0.0, 1.0, rows), 9));
    let (rows, b) = (random.normal((3, 81)), random.normal(50 * 49));
    let x = flat(&solve(&factors, &b, &Options::new().constraints(&rows)).unwrap().x);
    assert_at_most(norm(&rows.dot(&x)), 1e-14 * norm(&x));
}

#[test]
fn terms_may_leave_no_unknowns() {
    let mut random = Random::new(0);
    let (factors, b) = (random.factors(&[(300, 2), (290, 2)]), random.grid(&[300, 290]));
    let (all, none) = (Matrix::eye(4), Matrix::zeros((4, 2)));
    for method in [Exact, Sampled, SketchDirect] {
        for options in [by(method).constraints(&all), by(method).subspace(&none)] {
            let fit = solve(&factors, &b, &options.exact_loss(true)).unwrap();
            assert_eq!((fit.report.method, largest(&fit.x)), (method, 0.0));
            assert_near(fit.report.loss, squares(&b), 1e-6);
        }
    }
}

#[test]
fn terms_that_do_not_fit_are_refused() {
    let refused = |options: Options<'_>, kind, words| {
        assert_refused(solve(&identities(&[3, 2]), &Vector::ones(6), &options), kind, words);
    };
    let (narrow, block, eye) = (Matrix::ones((2, 5)), Matrix::ones((2, 6)), Matrix::eye(6));
    let new = || Options::new();
    refused(new().block(&narrow), InvalidArgument, "`block` has 5 columns, but x has 6");
    let target = array![1.0, 1.0, 1.0];
    refused(
        new().block(&block).block_response(&target),
        InvalidArgument,
        "`block_response` has shape",
    );
    let unknown = Matrix::from_elem((1, 6), f64::NAN);
    refused(new().constraints(&unknown), NotFinite, "`constraints` holds NaN");
    refused(new().subspace(narrow.t()), InvalidArgument, "`subspace` has 5 rows");
    refused(new().subspace(&eye).constraints(block.row(0)), InvalidArgument, "not both");
    assert_refused(new().set("block", "3"), InvalidArgument, "must be an array");
}

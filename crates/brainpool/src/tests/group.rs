use super::*;
use crate::residue::Prime;
use crate::{Path, Table};

fn agree(scalar: &Scalar, points: &[Point]) {
    let curve = curve();
    let expected: Vec<_> = points.iter().map(|point| foreign_product(&curve, scalar, point)).collect();
    for path in [Path::Fastest, Path::Portable] {
        assert_eq!(
            scalar.times_each(points, path).iter().map(Point::encode).map(Vec::from).collect::<Vec<_>>(),
            expected
        );
    }
    assert_eq!(scalar.times_table(&Table::new(&points[0])).encode()[..], expected[0]);
    assert_eq!(scalar.times_generator().encode()[..], foreign_product(&curve, scalar, &Point::GENERATOR));
}

fn points(numbers: std::ops::Range<usize>) -> Vec<Point> {
    numbers.map(|index| seeded("point", index).times_generator()).collect()
}

#[test]
fn a_hundred_thousand_seeded_products_agree_with_openssl() {
    let half = |rounds: std::ops::Range<usize>| {
        rounds.for_each(|round| agree(&seeded("scalar", round), &points(round * 40..round * 40 + 40)));
    };
    std::thread::scope(|scope| {
        scope.spawn(|| half(0..1250));
        half(1250..2500);
    });
}

#[test]
fn scalars_at_the_edges_agree_with_openssl() {
    let near_ends = (1..=64).flat_map(|k| [[k, 0, 0, 0], words::sub(Order::VALUE, [k, 0, 0, 0]).0]);
    let points = points(0..2);
    for value in near_ends.chain(field::edges(Order::VALUE).iter().map(small)).filter(|value| *value != words::ZERO) {
        agree(&Scalar::new(value).unwrap(), &points);
    }
    assert!([words::ZERO, Order::VALUE, [u64::MAX; 4]].into_iter().all(|value| Scalar::new(value).is_none()));
}

/// Those with an x at or just below one of the field's edges.
fn edge_points() -> Vec<Point> {
    let (curve, mut context) = (curve(), BigNumContext::new().unwrap());
    let mut points = Vec::new();
    for (edge, below) in field::edges(Prime::VALUE).iter().flat_map(|edge| (0..3).map(move |below| (edge, below))) {
        let x = words::to_bytes(words::sub(small(edge), [below, 0, 0, 0]).0);
        for sign in [2, 3] {
            if let Ok(point) = EcPoint::from_bytes(&curve, &[&[sign], &x[..]].concat(), &mut context) {
                let bytes = point.to_bytes(&curve, PointConversionForm::UNCOMPRESSED, &mut context).unwrap();
                points.push(Point::parse(&bytes).unwrap());
            }
        }
    }
    assert!(points.len() > 60);
    points
}

#[test]
fn points_at_the_edges_agree_with_openssl_as_factor_and_as_product() {
    let scalar = seeded("edge", 0);
    agree(&scalar, &edge_points());
    let inverse = crate::field::Field::invert(crate::residue::Residue::<Order>::new(scalar.0));
    agree(&scalar, &Scalar(inverse.value()).times_each(&edge_points(), Path::Portable));
}

#[test]
fn sums_agree_with_openssl_also_of_equal_and_opposite_points() {
    let curve = curve();
    let mut context = BigNumContext::new().unwrap();
    // Each comes with its opposite.
    let points = edge_points();
    for left in &points {
        for right in &points {
            let mut sum = EcPoint::new(&curve).unwrap();
            sum.add(&curve, &foreign(&curve, left), &foreign(&curve, right), &mut context).unwrap();
            let expected = sum.to_bytes(&curve, PointConversionForm::UNCOMPRESSED, &mut context).unwrap();
            assert_eq!(left.plus(right).map_or(vec![0], |sum| sum.encode().to_vec()), expected);
        }
    }
}

#[test]
fn every_length_of_a_batch_gives_the_same_products() {
    let (scalar, points) = (seeded("length", 0), points(0..270));
    agree(&scalar, &points);
    let single: Vec<_> = points.iter().map(|point| scalar.times(point).encode()).collect();
    for (path, longest) in [(Path::Fastest, 270), (Path::Portable, 70)] {
        for length in 0..=longest {
            assert!(
                scalar
                    .times_each(&points[..length], path)
                    .iter()
                    .map(Point::encode)
                    .eq(single[..length].iter().copied())
            );
        }
    }
}

#[test]
fn only_reduced_points_on_the_curve_are_read() {
    let good = Point::GENERATOR.encode();
    assert_eq!(Point::parse(&good).unwrap().encode(), good);
    for bit in 0..good.len() * 8 {
        let mut bad = good;
        bad[bit / 8] ^= 1 << (bit % 8);
        assert!(Point::parse(&bad).is_none());
    }
    assert!([&good[..64], &[0], &[], &[&good[..], &[0]].concat()].iter().all(|bad| Point::parse(bad).is_none()));
    let raised = |value| Some(words::add(value, Prime::VALUE)).filter(|(_, carry)| !carry).map(|(sum, _)| sum);
    let small_x = edge_points().into_iter().find_map(|point| Some(Point { x: raised(point.x)?, y: point.y }));
    let small_y = edge_points().into_iter().find_map(|point| Some(Point { x: point.x, y: raised(point.y)? }));
    assert!([small_x, small_y].into_iter().all(|point| Point::parse(&point.unwrap().encode()).is_none()));
}

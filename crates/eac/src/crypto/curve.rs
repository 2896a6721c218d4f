use std::sync::OnceLock;

use eidwerk_brainpool::Scalar;
use openssl::bn::{BigNum, BigNumContext, BigNumRef};
use openssl::ec::{EcGroup, EcKey, EcPoint, PointConversionForm};
use openssl::ecdsa::EcdsaSig;
use openssl::nid::Nid;
use openssl::pkey::Public;
use serde::{Deserialize, Serialize};

use super::tuned;
use crate::der::{BIT_STRING, INTEGER, OCTET_STRING, OID};
use crate::oid::{self, Oid};
use crate::tlv::{self, Reader, Tlv};
use crate::{Error, Failure, Result, der};

/// One of the standardized elliptic curves, by its identifier (TR-03110-3, table 4).
/// No other curve is accepted, even with explicit parameters (TR-03110-2, 2.3.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub struct Curve(u8);

const FIRST_ID: u8 = 8;

struct Named {
    name: &'static str,
    /// Of a coordinate, in bytes.
    size: usize,
    nid: Nid,
}

/// In the order of the identifiers. The `openssl` crate has no constants for the two smallest brainpool curves.
const CURVES: [Named; 11] = [
    Named { name: "secp192r1", size: 24, nid: Nid::X9_62_PRIME192V1 },
    Named { name: "brainpoolP192r1", size: 24, nid: Nid::from_raw(923) },
    Named { name: "secp224r1", size: 28, nid: Nid::SECP224R1 },
    Named { name: "brainpoolP224r1", size: 28, nid: Nid::from_raw(925) },
    Named { name: "secp256r1", size: 32, nid: Nid::X9_62_PRIME256V1 },
    Named { name: "brainpoolP256r1", size: 32, nid: Nid::BRAINPOOL_P256R1 },
    Named { name: "brainpoolP320r1", size: 40, nid: Nid::BRAINPOOL_P320R1 },
    Named { name: "secp384r1", size: 48, nid: Nid::SECP384R1 },
    Named { name: "brainpoolP384r1", size: 48, nid: Nid::BRAINPOOL_P384R1 },
    Named { name: "brainpoolP512r1", size: 64, nid: Nid::BRAINPOOL_P512R1 },
    Named { name: "secp521r1", size: 66, nid: Nid::SECP521R1 },
];

pub(super) struct Group {
    pub(super) openssl: EcGroup,
    pub(super) order: BigNum,
    /// p, a, b, G and n. The cofactor of all these curves is 1.
    parameters: [Vec<u8>; 5],
}

impl Curve {
    /// brainpoolP256r1, the curve of German cards.
    pub const BRAINPOOL_P256: Self = Self(13);
    /// brainpoolP384r1.
    pub const BRAINPOOL_P384: Self = Self(16);
    /// brainpoolP512r1.
    pub const BRAINPOOL_P512: Self = Self(17);

    /// Every standardized curve.
    pub fn all() -> impl Iterator<Item = Self> {
        (FIRST_ID..).take(CURVES.len()).map(Self)
    }

    /// The number of its standardized domain parameters.
    pub fn id(self) -> u8 {
        self.0
    }

    /// Such as `brainpoolP256r1`.
    pub fn name(self) -> &'static str {
        CURVES[self.index()].name
    }

    /// The length in bytes of a coordinate, and of a scalar.
    pub fn size(self) -> usize {
        CURVES[self.index()].size
    }

    fn index(self) -> usize {
        usize::from(self.0 - FIRST_ID)
    }

    pub(super) fn from_nid(nid: Nid) -> Option<Self> {
        Self::all().find(|curve| CURVES[curve.index()].nid == nid)
    }

    pub(super) fn group(self) -> Result<&'static Group> {
        static GROUPS: [OnceLock<Result<Group>>; CURVES.len()] = [const { OnceLock::new() }; _];
        GROUPS[self.index()].get_or_init(|| self.load()).as_ref().map_err(Error::clone)
    }

    fn load(self) -> Result<Group> {
        let openssl = EcGroup::from_curve_name(CURVES[self.index()].nid)?;
        let mut context = BigNumContext::new()?;
        let mut p = BigNum::new()?;
        let mut a = BigNum::new()?;
        let mut b = BigNum::new()?;
        openssl.components_gfp(&mut p, &mut a, &mut b, &mut context)?;
        let mut order = BigNum::new()?;
        openssl.order(&mut order, &mut context)?;
        let mut generator = EcPoint::new(&openssl)?;
        generator.mul_generator2(&openssl, BigNum::from_u32(1)?.as_ref(), &mut context)?;
        let generator = generator.to_bytes(&openssl, PointConversionForm::UNCOMPRESSED, &mut context)?;
        let parameters = [p.to_vec(), a.to_vec(), b.to_vec(), generator, order.to_vec()];
        Ok(Group { openssl, order, parameters })
    }

    /// The base point.
    pub fn generator(self) -> Result<Point> {
        Ok(Point { curve: self, bytes: self.parameters()?[3].clone() })
    }

    /// The base point times a big-endian number of any length.
    pub(crate) fn generator_times(self, scalar: &[u8]) -> Result<Point> {
        if self == Self::BRAINPOOL_P256 {
            return Ok(Point::from_tuned(&Scalar::reduce(scalar).ok_or_else(at_infinity)?.times_generator()));
        }
        self.generator()?.times(scalar)
    }

    /// p, a, b, G and n.
    pub(crate) fn parameters(self) -> Result<&'static [Vec<u8>; 5]> {
        Ok(&self.group()?.parameters)
    }

    pub(crate) fn from_parameters(parameters: [&[u8]; 5]) -> Result<Self> {
        let parameters = parameters.map(tlv::trim_zeros);
        for curve in Self::all().filter(|curve| curve.size() == parameters[0].len()) {
            if curve.parameters()?.iter().eq(parameters) {
                return Ok(curve);
            }
        }
        Err(Failure::UnsupportedAlgorithm.because("the domain parameters are not standardized ones"))
    }

    /// The curve's own name, in DER.
    pub fn object_identifier(self) -> Result<Vec<u8>> {
        Ok(tlv::encode(OID, openssl::asn1::Asn1Object::from_str(CURVES[self.index()].nid.short_name()?)?.as_slice()))
    }

    /// The AlgorithmIdentifier that names this curve (TR-03110-3, A.2.1.1).
    pub(crate) fn algorithm_identifier(self) -> Vec<u8> {
        der::sequence(&[oid::STANDARDIZED_PARAMETERS.encode(), der::integer(self.0.into())])
    }

    /// Reads standardized, named or explicit parameters (TR-03110-3, A.2.1).
    pub(crate) fn from_algorithm_identifier(mut fields: Reader) -> Result<Self> {
        let algorithm = fields.oid()?;
        if algorithm == oid::STANDARDIZED_PARAMETERS {
            return fields.integer()?.try_into();
        }
        if algorithm != oid::EC_PUBLIC_KEY {
            return Err(Failure::UnsupportedAlgorithm.because(format!("key type {algorithm}")));
        }
        if let Some(name) = fields.optional(OID)? {
            let name = Oid::from_bytes(name.value)?.to_string();
            return Self::from_nid(openssl::asn1::Asn1Object::from_str(&name)?.nid())
                .ok_or_else(|| Failure::UnsupportedAlgorithm.because(format!("curve {name}")));
        }
        let mut explicit = fields.sequence()?;
        explicit.integer()?;
        let mut field = explicit.sequence()?;
        field.oid()?;
        let mut coefficients = explicit.sequence()?;
        let curve = Self::from_parameters([
            field.expect(INTEGER)?.value,
            coefficients.expect(OCTET_STRING)?.value,
            coefficients.expect(OCTET_STRING)?.value,
            explicit.expect(OCTET_STRING)?.value,
            explicit.expect(INTEGER)?.value,
        ])?;
        match explicit.optional(INTEGER)? {
            Some(cofactor) if tlv::trim_zeros(cofactor.value) != [1] => {
                Err(Failure::UnsupportedAlgorithm.because(format!("the cofactor of {} is 1", curve.name())))
            }
            _ => Ok(curve),
        }
    }
}

impl TryFrom<u32> for Curve {
    type Error = Error;

    fn try_from(id: u32) -> Result<Self> {
        Self::all()
            .find(|curve| u32::from(curve.0) == id)
            .ok_or_else(|| Failure::UnsupportedAlgorithm.because(format!("domain parameters {id}")))
    }
}

impl From<Curve> for u32 {
    fn from(curve: Curve) -> Self {
        curve.0.into()
    }
}

/// A point that lies on its curve and is not the point at infinity.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "UncheckedPoint")]
pub struct Point {
    curve: Curve,
    #[serde(with = "hex")]
    bytes: Vec<u8>,
}

#[derive(Deserialize)]
struct UncheckedPoint {
    curve: Curve,
    #[serde(with = "hex")]
    bytes: Vec<u8>,
}

impl TryFrom<UncheckedPoint> for Point {
    type Error = Error;

    fn try_from(point: UncheckedPoint) -> Result<Self> {
        Self::parse(point.curve, &point.bytes)
    }
}

impl Point {
    /// Reads and validates `04 ‖ x ‖ y` (TR-03110-3, A.2.2.1 and D.2.1.2).
    pub fn parse(curve: Curve, bytes: &[u8]) -> Result<Self> {
        let point = Self { curve, bytes: bytes.to_vec() };
        let is_valid = match curve {
            Curve::BRAINPOOL_P256 => tuned::point(&point).is_some(),
            _ => bytes.len() == 1 + 2 * curve.size() && bytes[0] == 0x04 && point.openssl().is_ok(),
        };
        if is_valid {
            return Ok(point);
        }
        Err(Error::malformed(format!("not an uncompressed point on {}", curve.name())))
    }

    pub(crate) fn from_bit_string(curve: Curve, bits: Tlv) -> Result<Self> {
        Self::parse(curve, bits.tagged(BIT_STRING)?.value.get(1..).unwrap_or_default())
    }

    pub(crate) fn bit_string(&self) -> Vec<u8> {
        der::bits(self.bytes())
    }

    /// The curve that it is on.
    pub fn curve(&self) -> Curve {
        self.curve
    }

    /// Uncompressed.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The x coordinate at full length: the compressed key of TR-03110-3, A.2.2.3.
    pub fn x(&self) -> &[u8] {
        &self.bytes[1..=self.curve.size()]
    }

    /// The sum on the curve.
    pub fn add(&self, other: &Self) -> Result<Self> {
        self.require_curve(other.curve)?;
        if let Some((left, right)) = tuned::point(self).zip(tuned::point(other)) {
            return Ok(Self::from_tuned(&left.plus(&right).ok_or_else(at_infinity)?));
        }
        let group = &self.curve.group()?.openssl;
        let mut sum = EcPoint::new(group)?;
        sum.add(group, self.openssl()?.as_ref(), other.openssl()?.as_ref(), &mut *BigNumContext::new()?)?;
        Self::from_openssl(self.curve, &sum)
    }

    /// Multiplies by a big-endian number of any length.
    pub fn times(&self, scalar: &[u8]) -> Result<Self> {
        if let Some(point) = tuned::point(self) {
            return Ok(Self::from_tuned(&Scalar::reduce(scalar).ok_or_else(at_infinity)?.times(&point)));
        }
        let group = self.curve.group()?;
        let mut context = BigNumContext::new_secure()?;
        let mut reduced = BigNum::new_secure()?;
        reduced.nnmod(secret_number(scalar)?.as_ref(), &group.order, &mut context)?;
        // With a single point OpenSSL takes its constant-time ladder.
        let mut product = EcPoint::new(&group.openssl)?;
        product.mul2(&group.openssl, self.openssl()?.as_ref(), &reduced, &mut context)?;
        Self::from_openssl(self.curve, &product)
    }

    /// Checks a plain ECDSA signature, `r ‖ s`, over a hash (TR-03111, 4.2.1 and 5.2.1).
    pub fn verifies(&self, digest: &[u8], signature: &[u8]) -> bool {
        signature.len() == 2 * self.curve.size() && self.verify(digest, signature).unwrap_or(false)
    }

    fn verify(&self, digest: &[u8], signature: &[u8]) -> Result<bool> {
        if let Some(point) = tuned::point(self) {
            return Ok(point.verifies(digest, signature));
        }
        Ok(split_signature(signature)?.verify(digest, self.ec_key()?.as_ref())?)
    }

    #[doc(hidden)]
    pub fn ec_key(&self) -> Result<EcKey<Public>> {
        Ok(EcKey::from_public_key(&self.curve.group()?.openssl, self.openssl()?.as_ref())?)
    }

    pub(super) fn require_curve(&self, curve: Curve) -> Result<()> {
        if self.curve == curve {
            return Ok(());
        }
        Err(Error::malformed(format!("a point is on {}, not {}", self.curve.name(), curve.name())))
    }

    pub(super) fn openssl(&self) -> Result<EcPoint> {
        let group = &self.curve.group()?.openssl;
        Ok(EcPoint::from_bytes(group, &self.bytes, &mut *BigNumContext::new()?)?)
    }

    pub(super) fn from_tuned(point: &eidwerk_brainpool::Point) -> Self {
        Self { curve: Curve::BRAINPOOL_P256, bytes: point.encode().to_vec() }
    }

    fn from_openssl(curve: Curve, point: &EcPoint) -> Result<Self> {
        let group = &curve.group()?.openssl;
        if point.is_infinity(group) {
            return Err(at_infinity());
        }
        let form = PointConversionForm::UNCOMPRESSED;
        Ok(Self { curve, bytes: point.to_bytes(group, form, &mut *BigNumContext::new()?)? })
    }
}

/// Shared secrets are points too.
impl Drop for Point {
    fn drop(&mut self) {
        zeroize::Zeroize::zeroize(&mut self.bytes);
    }
}

fn at_infinity() -> Error {
    Error::malformed("a result is the point at infinity")
}

/// A number that OpenSSL wipes when it is freed and treats in constant time.
pub(super) fn secret_number(bytes: &[u8]) -> Result<BigNum> {
    let mut number = BigNum::new_secure()?;
    number.copy_from_slice(bytes)?;
    number.set_const_time();
    Ok(number)
}

pub(super) fn fixed_length(number: &BigNumRef, curve: Curve) -> Result<Vec<u8>> {
    Ok(number.to_vec_padded(curve.size() as i32)?)
}

pub(super) fn split_signature(plain: &[u8]) -> Result<EcdsaSig> {
    let (r, s) = plain.split_at(plain.len() / 2);
    Ok(EcdsaSig::from_private_components(BigNum::from_slice(r)?, BigNum::from_slice(s)?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_names_the_curves_that_openssl_loads() {
        for curve in Curve::all() {
            let name = CURVES[curve.index()].nid.short_name().unwrap().replace("prime", "secp").replace("v1", "r1");
            assert_eq!(name, curve.name());
            assert_eq!(curve.parameters().unwrap()[0].len(), curve.size());
            assert_eq!(curve.parameters().unwrap()[4].len(), curve.size());
        }
    }

    /// The nonce of PACE is shorter than a scalar, and a hash can be longer.
    #[test]
    fn every_curve_multiplies_by_numbers_of_any_length() {
        for curve in Curve::all() {
            let generator = curve.generator().unwrap();
            let order = &curve.parameters().unwrap()[4];
            let double = generator.add(&generator).unwrap();
            assert_eq!(curve.generator_times(&[2]).unwrap(), double);
            assert_eq!(generator.times(&[&order[..], &[0, 2]].concat()).unwrap(), double);
            assert!(generator.times(order).is_err() && curve.generator_times(&[0; 16]).is_err());
        }
    }

    #[test]
    fn only_uncompressed_points_on_the_curve_are_read() {
        let curve = Curve::BRAINPOOL_P256;
        let good = curve.generator().unwrap().bytes().to_vec();
        assert!(Point::parse(curve, &good).is_ok());
        let changed = |index: usize, bits: u8| {
            let mut bytes = good.clone();
            bytes[index] ^= bits;
            bytes
        };
        let compressed = changed(0, 0x07)[..33].to_vec();
        for bad in [changed(64, 1), changed(0, 0x03), compressed, vec![0], vec![], good[1..].to_vec()] {
            assert!(Point::parse(curve, &bad).is_err());
        }
    }
}

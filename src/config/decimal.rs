//! Decimal numbers as text, with exact arithmetic. An `f64` would lose digits above 2^53.

/// A number such as `10_000`, `1.5` or `1e+06`. It has no sign.
pub(super) struct Decimal {
    /// The value of each digit, the most significant first.
    digits: Vec<u8>,
    /// How many digits stand before the point, once the exponent has moved it.
    point: i64,
    /// It looks like `25.000`, which in much of the world is twenty-five thousand.
    pub(super) may_be_grouped: bool,
}

/// A [`Decimal`] times a whole number.
pub(super) struct Product {
    /// Rounded down, and saturating.
    pub(super) whole: u128,
    pub(super) has_fraction: bool,
}

/// A `u128` has 39 digits, so further zeros on either side of a number change no product.
const MAX_ZEROS: i64 = 40;

impl Decimal {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let text = ungroup(text)?;
        let (mantissa, exponent) = match text.split_once(['e', 'E']) {
            Some((mantissa, exponent)) => (mantissa, Some(parse_exponent(exponent)?)),
            None => (&*text, None),
        };
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = whole.chars().chain(fraction.chars());
        let digits = digits.map(|c| Some(c.to_digit(10)? as u8));
        Some(Self {
            digits: digits.collect::<Option<_>>()?,
            point: (whole.len() as i64).saturating_add(exponent.unwrap_or(0)),
            may_be_grouped: exponent.is_none()
                && (whole.len() <= 3 && !whole.starts_with('0'))
                && fraction.len() == 3,
        })
    }

    /// Long multiplication: the digits after the point give only a carry.
    pub(super) fn times(&self, factor: u64) -> Product {
        let (factor, length) = (u128::from(factor), self.digits.len() as i64);
        let point = self.point.clamp(-MAX_ZEROS, length + MAX_ZEROS);
        let digit = |place: i64| {
            let digit = usize::try_from(place)
                .ok()
                .and_then(|it| self.digits.get(it));
            u128::from(digit.copied().unwrap_or(0))
        };
        let (mut carry, mut has_fraction) = (0, false);
        for place in (point..length).rev() {
            let sum = digit(place) * factor + carry;
            carry = sum / 10;
            has_fraction |= sum % 10 != 0;
        }
        let append = |number: u128, place| number.saturating_mul(10).saturating_add(digit(place));
        let whole = (0..point).fold(0, append).saturating_mul(factor);
        Product {
            whole: whole.saturating_add(carry),
            has_fraction,
        }
    }
}

fn parse_exponent(text: &str) -> Option<i64> {
    let digits = text.strip_prefix(['+', '-']).unwrap_or(text);
    let is_number = digits.bytes().all(|byte| byte.is_ascii_digit());
    let size = is_number.then(|| digits.parse().unwrap_or(i64::MAX))?;
    Some(if text.starts_with('-') { -size } else { size })
}

/// Drops the underscores inside a number. It must start with a digit or a point, and end with a digit.
pub(super) fn ungroup(number: &str) -> Option<String> {
    let digit = |c: char| c.is_ascii_digit();
    let starts_well = number
        .strip_prefix('.')
        .unwrap_or(number)
        .starts_with(digit);
    (starts_well && number.ends_with(digit)).then(|| number.replace('_', ""))
}

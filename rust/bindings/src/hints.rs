//! Arguments and results that tell the generated stub their Python types, where PyO3 does not know them.
//!
//! A hint exists only at compile time: a wrapper converts exactly as what it holds, and checks nothing more.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::ops::Deref;

use numpy::{Element, IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::inspect::{PyStaticConstant, PyStaticExpr};
use pyo3::prelude::*;
use pyo3::types::PyList;
use pyo3::{type_hint_identifier, type_hint_subscript};

/// Stands for a Python type.
pub trait Hint {
    const HINT: PyStaticExpr;
}

/// Declares a type that stands for a Python type, and has no values.
macro_rules! hint {
    ($visibility:vis $name:ident = $hint:expr) => {
        $visibility enum $name {}

        impl $crate::hints::Hint for $name {
            const HINT: pyo3::inspect::PyStaticExpr = $hint;
        }
    };
}
pub(crate) use hint;

pub const ANY: PyStaticExpr = type_hint_identifier!("typing", "Any");
pub const ELLIPSIS: PyStaticExpr = PyStaticExpr::Constant { value: PyStaticConstant::Ellipsis };
pub const INT: PyStaticExpr = type_hint_identifier!("builtins", "int");
pub const LIST: PyStaticExpr = type_hint_identifier!("builtins", "list");
pub const NONE: PyStaticExpr = PyStaticExpr::Constant { value: PyStaticConstant::None };
pub const STR: PyStaticExpr = type_hint_identifier!("builtins", "str");
pub const TUPLE: PyStaticExpr = type_hint_identifier!("builtins", "tuple");

/// A generic class of `collections.abc`, with its arguments.
macro_rules! abc {
    (Callable[[$($argument:expr),*], $result:expr]) => {
        $crate::hints::abc!(Callable[pyo3::inspect::PyStaticExpr::List { elts: &[$($argument),*] }, $result])
    };
    ($class:ident[$($argument:expr),*]) => {
        pyo3::type_hint_subscript!(
            pyo3::type_hint_identifier!("collections.abc", stringify!($class)),
            $($argument),*
        )
    };
}
pub(crate) use abc;

/// An argument or a result that converts as a `T`, and has the Python type `H`.
pub struct Typed<T, H = T>(pub T, PhantomData<fn() -> H>);

impl<T, H> From<T> for Typed<T, H> {
    fn from(value: T) -> Self {
        Self(value, PhantomData)
    }
}

impl<T, H> Deref for Typed<T, H> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<'a, 'py, T: FromPyObject<'a, 'py>, H: Hint> FromPyObject<'a, 'py> for Typed<T, H> {
    type Error = T::Error;
    const INPUT_TYPE: PyStaticExpr = H::HINT;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> Result<Self, T::Error> {
        T::extract(object).map(Self::from)
    }
}

impl<'py, T: IntoPyObject<'py>, H: Hint> IntoPyObject<'py> for Typed<T, H> {
    type Target = T::Target;
    type Output = T::Output;
    type Error = T::Error;
    const OUTPUT_TYPE: PyStaticExpr = H::HINT;

    fn into_pyobject(self, py: Python<'py>) -> Result<T::Output, T::Error> {
        self.0.into_pyobject(py)
    }
}

/// A borrowed argument of the Python type `H`. The function checks the type itself, to word its own error.
pub struct Unchecked<'a, 'py, H>(pub Borrowed<'a, 'py, PyAny>, PhantomData<fn() -> H>);

impl<'py, H> Deref for Unchecked<'_, 'py, H> {
    type Target = Bound<'py, PyAny>;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl<'a, 'py, H: Hint> FromPyObject<'a, 'py> for Unchecked<'a, 'py, H> {
    type Error = Infallible;
    const INPUT_TYPE: PyStaticExpr = H::HINT;

    #[inline]
    fn extract(object: Borrowed<'a, 'py, PyAny>) -> Result<Self, Infallible> {
        Ok(Self(object, PhantomData))
    }
}

/// A `list` that is built already, and whose items have the Python type of a `T`.
pub type List<'py, T = Py<PyAny>> = Typed<Bound<'py, PyList>, Vec<T>>;

impl<T: IntoPyObject<'static>> Hint for Vec<T> {
    const HINT: PyStaticExpr = type_hint_subscript!(LIST, T::OUTPUT_TYPE);
}

/// A NumPy array of one dimension, as a result.
pub type Array<'py, T> = Typed<Bound<'py, PyArray1<T>>, NdArray<T>>;
/// A NumPy array of one dimension, as an argument.
pub type ReadonlyArray<'py, T> = Typed<PyReadonlyArray1<'py, T>, NdArray<T>>;

/// Hands `values` to NumPy without copying them.
pub fn array<T: Element>(py: Python<'_>, values: Vec<T>) -> Array<'_, T> {
    values.into_pyarray(py).into()
}

/// Stands for `NDArray` with the dtype of `T`.
pub struct NdArray<T>(PhantomData<T>);

macro_rules! dtypes {
    ($($element:ty: $dtype:literal),*) => {$(
        impl Hint for NdArray<$element> {
            const HINT: PyStaticExpr = type_hint_subscript!(
                type_hint_identifier!("numpy.typing", "NDArray"),
                type_hint_identifier!("numpy", $dtype)
            );
        }
    )*};
}
dtypes!(bool: "bool_", f32: "float32", f64: "float64");
dtypes!(i64: "int64", u8: "uint8", u32: "uint32", u64: "uint64");

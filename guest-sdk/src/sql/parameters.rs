//! The lists that can be a statement's parameters.

use serde::Serialize;

use super::Value;
use crate::Result;

/// The parameters of a statement: `()`, or a tuple, array or slice of anything that serde can serialise.
/// For a list that is built at run time, use a `Vec` of [`Value`].
pub trait Parameters {
    /// Converts each parameter to a [`Value`].
    fn into_values(self) -> Result<Vec<Value>>;
}

impl Parameters for Vec<Value> {
    fn into_values(self) -> Result<Vec<Value>> {
        Ok(self)
    }
}

impl<T: Serialize> Parameters for &[T] {
    fn into_values(self) -> Result<Vec<Value>> {
        self.iter().map(Value::of).collect()
    }
}

impl<T: Serialize, const N: usize> Parameters for [T; N] {
    fn into_values(self) -> Result<Vec<Value>> {
        self.as_slice().into_values()
    }
}

macro_rules! tuples {
    () => { tuples!(@one); };
    ($first:ident $($rest:ident)*) => {
        tuples!(@one $first $($rest)*);
        tuples!($($rest)*);
    };
    (@one $($item:ident)*) => {
        #[allow(non_snake_case)]
        impl<$($item: Serialize),*> Parameters for ($($item,)*) {
            fn into_values(self) -> Result<Vec<Value>> {
                let ($($item,)*) = self;
                Ok(vec![$(Value::of(&$item)?),*])
            }
        }
    };
}

tuples!(A B C D E F G H I J K L M N O P);

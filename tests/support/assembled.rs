//! Small components assembled from text, which compile in a moment.

/// A handler that answers 200 with `body`.
pub(crate) fn saying(body: &str) -> Vec<u8> {
    Tiny { body, ..Tiny::OK }.build()
}

/// The same handler as a different version, made `padding` bytes longer by a custom section.
pub(crate) fn padded(component: &[u8], padding: usize) -> Vec<u8> {
    let size =
        (0..5).map(|n| ((padding + 1) >> (7 * n)) as u8 & 0x7f | if n < 4 { 0x80 } else { 0 });
    let section = [0].into_iter().chain(size).chain(std::iter::repeat_n(0, padding + 1));
    component.iter().copied().chain(section).collect()
}

/// A handler with a fixed answer, which need not be valid HTTP, and room for extra code.
#[derive(Clone, Copy)]
pub(crate) struct Tiny<'a> {
    pub(crate) status: u16,
    pub(crate) headers: &'a [(&'a str, &'a str)],
    pub(crate) body: &'a str,
    /// Goes into the component, ahead of its module.
    pub(crate) component: &'a str,
    /// Goes into the module.
    pub(crate) module: &'a str,
    /// Runs on each call. It can use `$i`, and change the response record at address 0.
    pub(crate) code: &'a str,
}

impl Tiny<'_> {
    pub(crate) const OK: Self =
        Self { status: 200, headers: &[], body: "", component: "", module: "", code: "" };

    pub(crate) fn build(self) -> Vec<u8> {
        wat::parse_str(self.text()).unwrap()
    }

    pub(crate) fn text(self) -> String {
        let Self { component, module, code, .. } = self;
        let data: String = self.response().iter().map(|byte| format!("\\{byte:02x}")).collect();
        format!(
            r#"(component
              {component}
              (core module $module
                (memory (export "memory") 1)
                (data (i32.const 0) "{data}")
                (global $heap (mut i32) (i32.const 4096))
                (func (export "realloc") (param i32 i32 i32 i32) (result i32)
                  (global.get $heap)
                  (global.set $heap (i32.and (i32.const -8)
                    (i32.add (global.get $heap) (i32.add (local.get 3) (i32.const 7))))))
                (func (export "call") (param i32) (result i32) (local $i i32)
                  {code}
                  (global.set $heap (i32.const 4096))
                  (i32.const 0))
                {module})
              (core instance $core (instantiate $module))
              (type $headers (list (tuple string (list u8))))
              (type $pairs (list (tuple string string)))
              (type $request (record
                (field "method" string) (field "scheme" string) (field "authority" string)
                (field "mount" string) (field "path" string) (field "query" string)
                (field "headers" $headers) (field "captures" $pairs) (field "context" $pairs)
                (field "body" (list u8))))
              (type $response
                (record (field "status" u16) (field "headers" $headers) (field "body" (list u8))))
              (func $call (param "request" $request) (result $response)
                (canon lift (core func $core "call")
                  (memory (core memory $core "memory")) (realloc (core func $core "realloc"))))
              (instance $handler
                (export "request" (type $request))
                (export "response" (type $response))
                (export "call" (func $call)))
              (export "wrack:http/handler@0.1.0" (instance $handler)))"#
        )
    }

    /// The response record in the canonical layout, then its headers, then their text.
    fn response(self) -> Vec<u8> {
        let text_start = 20 + 16 * self.headers.len();
        let mut words = vec![self.status.into(), 20, self.headers.len()];
        let mut text = Vec::new();
        let headers = self.headers.iter().flat_map(|&(name, value)| [name, value]);
        for piece in [self.body].into_iter().chain(headers) {
            words.extend([text_start + text.len(), piece.len()]);
            text.extend(piece.bytes());
        }
        words.into_iter().flat_map(|word| (word as u32).to_le_bytes()).chain(text).collect()
    }
}

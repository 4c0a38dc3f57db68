# frozen_string_literal: true

# The runtime lacks this library. Its main methods, such as IO#wait_readable, are in Ruby's core.

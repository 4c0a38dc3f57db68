# frozen_string_literal: true

# Is autoloaded.
module Greeting
  def self.for(name) = "Hello, #{name}!"
end

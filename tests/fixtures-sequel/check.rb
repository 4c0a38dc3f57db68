# frozen_string_literal: true

CHECKS = {} # rubocop:disable Style/MutableConstant

def check(name, &block) = CHECKS.store(name.to_s, block)

# It compares how they are shown as well, because 1 == 1.0 and a blob equals a string.
def same(expected, actual)
  shown = [expected, actual].map { |value| value.inspect.gsub(/Blob:0x\h+/, "Blob") }
  raise "expected #{shown.first}, got #{shown.last}" unless expected == actual && shown.uniq.one?
end

def raised
  yield
  raise "nothing was raised"
rescue Sequel::Error, Sequel::Wrack::NoDatabaseYet => e
  e
end

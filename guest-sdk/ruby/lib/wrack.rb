# frozen_string_literal: true

# Runs a Rack app inside Wrack's sandbox.
#
# The app is loaded once, when it is built. Ruby's memory is then saved as a snapshot, and each
# instance starts from a copy of that.
module Wrack
  # What Wrack's own errors inherit from.
  class Error < StandardError; end

  # Whether the snapshot is still to be taken. Until then there are no variables and no host.
  def self.building? = Instance.building?

  # Runs the block once in each instance, before its first request, or now if that has passed.
  #
  #   Wrack.on_start { Payments.key = ENV.fetch("PAYMENTS_KEY") }
  def self.on_start(&) = Instance.on_start(&)
end

require "wrack/instance"

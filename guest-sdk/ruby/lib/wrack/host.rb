# frozen_string_literal: true

require "js.so"
require "wrack/host/lower"
require "wrack/host/window"

module Wrack
  # Calls the host's functions.
  #
  # The runtime was made for JavaScript, and cannot be given new imports from Ruby. So the host takes
  # over one that it has: JS::Object#to_s. Called on the address of a record of 8-byte slots, that
  # runs the operation in the first slot on the arguments in the others, and returns some bytes.
  module Host
    # Raised by a call that is made while the app is being built.
    class Absent < Error; end

    PEEK = 0
    REQUEST = 1
    RESPOND = 2
    FIRST_FUNCTION = 3

    # This is longer than any call, and is only overwritten, so its bytes never move.
    @record = "\0".b * 256
    @gate = [@record].pack("p").unpack1("L").to_js
    @imports = []

    # Libraries take these as a sign that they run in a browser.
    Object.send(:remove_const, :JS)
    [Integer, Float, String, TrueClass, FalseClass, Proc].each { _1.remove_method(:to_js) }

    class << self
      # The interfaces that the component is to import.
      attr_reader :imports

      def functions=(names)
        @operations = names.each.with_index(FIRST_FUNCTION).to_h
      end

      def import(interface)
        return @imports |= [interface] if Wrack.building?

        raise LoadError, %(wrack/#{interface} was not loaded when the app was built; require it in config.ru)
      end

      # Calls a function such as "kv.get" with flat arguments, and returns the window on its result.
      # An Integer is passed as it is, and a String as the address of its bytes.
      def call(function, *arguments)
        Window.new(perform(@operations.fetch(function), *arguments))
      end

      def request = Window.new(perform(REQUEST))

      def respond(record)
        # The host reads it after Ruby has returned, so it must not be collected.
        @response = record
        perform(RESPOND, record)
      end

      def peek(address, length) = perform(PEEK, address, length)

      # During the block, no call reaches the host, and each is answered with these bytes.
      def rehearse(answer)
        @rehearsed = answer
        yield
      ensure
        @rehearsed = nil
      end

      private

      def perform(*slots)
        raise Absent, "the host cannot be reached while the app is being built" if Wrack.building? && !@rehearsed

        call = slots.pack(slots.map { _1.is_a?(String) ? "px4" : "q" }.join)
        @record.bytesplice(0, call.bytesize, call)
        (@rehearsed || @gate.to_s).force_encoding(Encoding::BINARY)
      end
    end
  end
end

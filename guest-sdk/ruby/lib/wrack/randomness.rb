# frozen_string_literal: true

module Wrack
  # Keeps instances from sharing the random numbers that would follow from the snapshot's seeds.
  module Randomness
    # Notes each Random that the app makes with no seed of its choosing.
    module Noting
      def initialize(*seed)
        super
        Randomness.generators << self if seed.empty? && Wrack.building?
      end

      Random.prepend(self)
    end

    @generators = []

    class << self
      attr_reader :generators

      def reseed
        Random.srand
        generators.each { Noting.instance_method(:initialize).bind_call(_1, Random.new_seed) unless _1.frozen? }
        OpenSSL::Random.seed(Random.urandom(48)) if !Object.autoload?(:OpenSSL) && defined?(OpenSSL::Random)
      end
    end
  end
end

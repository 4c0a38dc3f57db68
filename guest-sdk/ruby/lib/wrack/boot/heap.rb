# frozen_string_literal: true

module Wrack
  module Boot
    module Heap
      def self.settle = GC.start
    end
  end
end

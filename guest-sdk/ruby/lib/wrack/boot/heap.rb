# frozen_string_literal: true

module Wrack
  module Boot
    # Arranges Ruby's heap so that a new instance writes to few pages of it, and collects no garbage.
    #
    # The kernel copies each page of the snapshot that an instance writes to. After a collection the
    # free slots lie scattered, and a request's objects would land on hundreds of pages. So the gaps
    # are plugged with garbage, which the first collection in a long-lived instance removes.
    module Heap
      # An Array has a header of this size, and then its items, in the smallest slot that holds both.
      ARRAY_HEADER = 8
      ITEM = 4

      class << self
        def settle
          GC.start
          GC.disable
          GC.stat_heap.each { |heap, facts| plug(heap, facts[:slot_size]) }
        ensure
          GC.enable
        end

        private

        # Ruby adds a page to a heap only once there is no gap left.
        def plug(heap, slot_size)
          pages = GC.stat_heap(heap, :heap_eden_pages)
          Array.new((slot_size - ARRAY_HEADER) / ITEM) while GC.stat_heap(heap, :heap_eden_pages) == pages
        end
      end
    end
  end
end

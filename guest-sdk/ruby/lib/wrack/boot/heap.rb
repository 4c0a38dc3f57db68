# frozen_string_literal: true

module Wrack
  module Boot
    # Arranges Ruby's memory so that a new instance writes to few pages, and collects no garbage.
    #
    # The kernel copies each page of the snapshot that an instance writes to. After a collection the
    # free space lies in small gaps, and a request's objects would land on hundreds of pages. So the
    # gaps are plugged, and the free space is put in one piece after them. The plugs are garbage,
    # which an instance that lives long enough collects.
    module Heap
      # How many bytes of objects of each size a request can make before Ruby has to collect.
      HEADROOM = 512 * 1024

      # The sizes of malloc's small blocks, less its header and a String's terminator.
      BLOCK_SIZES = 250.step(10, -16)

      # Malloc does not tell how many gaps it has, so this is a generous guess.
      GAPS_OF_A_SIZE = 1500

      class << self
        def settle
          slot_sizes = GC.stat_heap.transform_values { _1[:slot_size] }
          GC.start
          GC.disable
          plugs = malloc_plugs + slot_sizes.flat_map { |heap, size| slot_plugs(heap, size) }
          slot_sizes.each_value { |size| (HEADROOM / size).times { object_of(size) } }
          GC.enable
          GC.start
          plugs.clear
        end

        private

        # A String that is made to outgrow its slot takes a block of exactly its length.
        def malloc_plugs
          BLOCK_SIZES.flat_map do |size|
            bytes = "\0" * size
            Array.new(GAPS_OF_A_SIZE) { String.new.prepend(bytes) }
          end
        end

        # Ruby adds a page to a heap only once that has no gap left.
        def slot_plugs(heap, slot_size)
          pages = GC.stat_heap(heap, :heap_eden_pages)
          plugs = []
          plugs << object_of(slot_size) while GC.stat_heap(heap, :heap_eden_pages) == pages
          plugs
        end

        # An Array takes the smallest slot that holds its header of 8 bytes, and 4 for each item.
        def object_of(slot_size) = Array.new((slot_size - 8) / 4)
      end
    end
  end
end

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

      # Ruby has a heap for each of these.
      SLOT_SIZES = GC.stat_heap.values.map { _1[:slot_size] }.freeze

      # The sizes of malloc's small blocks, less its header and a String's terminator.
      BLOCK_SIZES = 250.step(10, -16)

      # Malloc does not tell how many gaps it has, so this is a generous guess.
      GAPS_OF_A_SIZE = 1500

      class << self
        def settle
          # Some garbage is found only once other garbage has gone.
          2.times { GC.start }
          GC.disable
          plugs = SLOT_SIZES.each_with_index.map { |size, heap| slot_plugs(heap, size) }
          make_headroom
          plug_malloc
          plugs.each(&:clear)
        ensure
          GC.enable
        end

        private

        def make_headroom
          SLOT_SIZES.each { |size| (HEADROOM / size).times { object_of(size) } }
          (BLOCK_SIZES.size * GAPS_OF_A_SIZE).times { String.new }
          GC.start
        end

        # A String that is made to outgrow its slot takes a block of exactly its length.
        def plug_malloc
          BLOCK_SIZES.each do |size|
            bytes = "\0" * size
            GAPS_OF_A_SIZE.times { String.new.prepend(bytes) }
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

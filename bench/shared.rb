# frozen_string_literal: true

# The shared cache beside MemoryStore, the private table and the other stores that share.

require_relative "shared/disk"
require_relative "shared/hit_rates"
require_relative "shared/speed"
require_relative "shared/workers"

ActiveSupport::Cache.format_version = 7.1

Bench::Shared.with_folder do
  %i[speed documents large_hits scale together tail memory hit_rates disk scans]
    .grep(Bench::ONLY).each { Bench::Shared.public_send(_1) }
end

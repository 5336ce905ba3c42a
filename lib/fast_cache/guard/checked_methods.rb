# frozen_string_literal: true

module FastCache
  class Guard
    module Checked
      # The digests that each method has in Rails 7.1 to main, jbuilder 2.12 to 2.14, and Datadog 2.
      # Read a new version of a method before adding what Checked.digest gives for it.
      METHODS = {
        cache: %w[dc61d437],
        safe_concat: %w[fc648edf],
        fragment_for: %w[29ca67f8],
        read_fragment_for: %w[b1090ba9],
        cache_fragment_name: %w[7c9d0636],
        fragment_name_with_digest: %w[336cc9fa],
        digest_path_from_template: %w[9510feaf],
        cache_collection_render: %w[3c6021cc],
        collection_by_cache_keys: %w[dc924f42 8fbb0677],
        expanded_cache_key: %w[6a01354a 1327a814],
        fetch_or_cache_partial: %w[6c78081f 8736cf81],
        read_fragment: %w[d9d8686b e43a3e8e 5824cee5],
        cache_configured?: %w[bc284a53],
        instrument_fragment_cache: %w[c6522689],
        combined_fragment_cache_key: %w[dff1fcad],
        view_cache_dependencies: %w[7169dd0c],
        _cache_key: %w[34c11aa1],
        _fragment_name_with_digest: %w[42c2451b],
        _read_fragment_cache: %w[13228282],
        cache_key: %w[819daa7c],
        cache_version: %w[4d8874de],
        cache_key_with_version: %w[24501950],
        can_use_fast_cache_version?: %w[0ade7ee4 4e099e2d],
        raw_timestamp_to_cache_version: %w[0db5872c],
        expand_cache_key: %w[c0a3024f],
        retrieve_cache_key: %w[b1b6a5b8],
        normalize_key: %w[2267d7cd],
        merged_options: %w[cd6921d5],
        fragment_cache: %w[cb059df3 ad163986]
      }.freeze
    end
  end
end

# frozen_string_literal: true

require_relative "../../records"

module FastCache
  module Remote
    module Pages
      # The records that one query loaded. A page that asks for the key of one is likely to ask for the like key of
      # each. Only their ids, timestamps and types are kept, so no record stays alive and none of its code is run.
      class Siblings
        STATE = ActiveSupport::IsolatedExecutionState
        KEY = :fast_cache_siblings
        # Of the records before the last query's, no more are remembered. A query counts as some more itself.
        MAX_WEIGHT = 20_000
        QUERY_WEIGHT = 20
        # How many are guessed at first, how that grows each time that they run out, and where it stops.
        FIRST_GUESS = 12
        GROWTH = 16
        LARGEST_GUESS = 512
        # Copies can be lost, but some keys never get one. So guesses are made anew only so often, until they are old.
        RESTARTS = 2

        # Where a key names one of them. +stamp+ is its timestamp, if the key has that too.
        Mention = Struct.new(:siblings, :position, :before, :stamp, :after)
        # The guesses for one shape of key. +asked+ has their positions.
        Run = Struct.new(:limit, :asked, :restarts, :at)
        Queries = Struct.new(:all, :weight)

        # For the class methods of ActiveRecord::Base.
        module Loading
          def _load_from_sql(result, ...) = super.tap { Siblings.loaded(self, result) }
        end

        # For ActiveRecord::Associations::JoinDependency, which is what +eager_load+ uses instead.
        module Joining
          def instantiate(...) = super.tap { Siblings.joined(_1) }
        end

        class << self
          def install
            return if @is_installed

            @is_installed = true
            ActiveSupport::Executor.register_hook(self)
            ActiveSupport.on_load(:active_record) do
              singleton_class.prepend(Loading)
              ActiveRecord::Associations::JoinDependency.prepend(Joining)
            end
          end

          # +result+ is an ActiveRecord::Result.
          def loaded(model, result)
            return unless result.length > 1 && result.columns.include?(model.primary_key)

            columns = columns_of(model).map do |name|
              result.columns.index(name)&.then { |index| result.rows.map { _1[index] } }
            end
            remember(new(model, *columns))
          end

          def joined(records)
            model = records.first.class.base_class if records.size > 1
            return unless model&.primary_key.is_a?(String)

            columns = columns_of(model).map { |name| records.map { _1.read_attribute_before_type_cast(name) } }
            remember(new(model, *columns))
          end

          # If the key names several records, the one with the most siblings is likeliest to be the one that varies.
          def mention_in(key)
            return unless STATE[KEY] && key.valid_encoding?

            STATE[KEY].all.reverse.filter_map { _1.mention_in(key) }.max_by { _1.siblings.weight }
          end

          # Rails' executor calls these two.
          def run = nil
          def complete(_) = STATE.delete(KEY)

          private

          def columns_of(model) = [model.primary_key, "updated_at", model.inheritance_column]

          def remember(siblings)
            queries = STATE[KEY] ||= Queries.new([], 0)
            queries.weight -= queries.all.shift.weight while queries.weight > MAX_WEIGHT
            queries.weight += siblings.weight
            queries.all << siblings
          end
        end

        def initialize(model, ids, stamps, types = nil)
          @model = model
          @ids = ids
          @stamps = stamps
          @types = types
          @names = @pattern = @asker = @runs = nil
        end

        def weight = @ids.size + QUERY_WEIGHT

        def mention_in(key)
          return if names.none? { |_, name| key.include?(name) }

          mention = nil
          key.scan(pattern) do |id, stamp|
            match = Regexp.last_match
            position = @ids.index(@ids.first.is_a?(Integer) ? id.to_i : id)
            mention = Mention.new(self, position, match.pre_match, stamp, match.post_match) if position
          end
          mention
        end

        # A Lookup like the +mention+'s for each of the next few. Guesses are of use only
        # to their +asker+, and for +lifetime+ seconds.
        def guess(mention, version, asker, lifetime)
          return [] unless (run = run_for(mention, asker, lifetime))

          own_stamp = stamp_at(mention.position) if version.is_a?(String)
          next_positions(run, mention.position).map do |position|
            like_version = own_stamp ? version.sub(own_stamp, stamp_at(position).to_s) : version
            Lookup.new(nil, key_at(position, mention), like_version)
          end
        end

        private

        # What the keys of each type start with.
        def names = @names ||= (@types&.uniq || [nil]).index_with { name_of(_1) }.compact

        # A guess must not raise, as this does for a model with no name or a column that only looks like a type.
        def name_of(type)
          "#{(type.present? ? @model.sti_class_for(type) : @model).model_name.cache_key}/"
        rescue StandardError
          nil
        end

        def pattern = @pattern ||= /(?<!\w)#{Regexp.union(names.values)}([\w-]+?)(?:-(\d{14,}))?(?![\w-])/

        def run_for(mention, asker, lifetime)
          @runs = {} unless asker == @asker
          @asker = asker
          run = @runs[[mention.before, mention.after]] ||= Run.new(FIRST_GUESS, Set.new, 0)
          if run.asked.include?(mention.position)
            return if Native.uptime - run.at < lifetime && (run.restarts += 1) > RESTARTS

            run.asked.clear
          end
          run.asked << mention.position
          run.tap { _1.at = Native.uptime }
        end

        # They go round, since a page may show them in any order.
        def next_positions(run, position)
          positions = (1...@ids.size).lazy.map { (position + _1) % @ids.size }.select { run.asked.add?(_1) }
          positions.first(run.limit).tap { run.limit = [run.limit * GROWTH, LARGEST_GUESS].min }
        end

        def key_at(position, mention)
          stamp = "-#{stamp_at(position).to_s[0, mention.stamp.size]}" if mention.stamp
          "#{mention.before}#{names[@types&.[](position)]}#{@ids[position]}#{stamp}#{mention.after}"
        end

        def stamp_at(position) = Records.version_at(@stamps&.[](position))
      end
    end
  end
end

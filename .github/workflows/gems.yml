name: Precompiled gems

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    name: Build for ${{ matrix.platform }}
    runs-on: ubuntu-latest
    strategy:
      fail-fast: false
      matrix:
        platform: [x86_64-linux, x86_64-linux-musl, aarch64-linux, aarch64-linux-musl, x86_64-darwin, arm64-darwin]
    steps:
      - uses: actions/checkout@v4
      - uses: ruby/setup-ruby@v1
        with:
          ruby-version: "3.3"
          bundler-cache: true
      # The cross-gem action would take the images' version from the gemspec's floor, whose Rust is too old.
      - name: Build in the image that goes with the bundle's rb_sys
        run: bundle exec rb-sys-dock --platform ${{ matrix.platform }} --ruby-versions 3.2,3.3,3.4,4.0 --build
      - uses: actions/upload-artifact@v4
        with:
          name: untried-${{ matrix.platform }}
          path: pkg/*-${{ matrix.platform }}.gem
          if-no-files-found: error
          retention-days: 1

  exercise:
    name: Use ${{ matrix.target.platform }} on Ruby ${{ matrix.ruby }}
    needs: build
    runs-on: ${{ matrix.target.runner }}
    strategy:
      fail-fast: false
      matrix:
        ruby: ["3.2", "3.3", "3.4", "4.0"]
        target:
          - { platform: x86_64-linux, runner: ubuntu-24.04, alpine: false }
          - { platform: x86_64-linux-musl, runner: ubuntu-24.04, alpine: true }
          - { platform: aarch64-linux, runner: ubuntu-24.04-arm, alpine: false }
          - { platform: aarch64-linux-musl, runner: ubuntu-24.04-arm, alpine: true }
          - { platform: x86_64-darwin, runner: macos-15-intel, alpine: false }
          - { platform: arm64-darwin, runner: macos-15, alpine: false }
    env:
      EXERCISE: gem install activesupport && gem install --local pkg/*.gem && ruby spec/fixtures/exercise_gem.rb
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          name: untried-${{ matrix.target.platform }}
          path: pkg
      - if: ${{ !matrix.target.alpine }}
        uses: ruby/setup-ruby@v1
        with:
          ruby-version: ${{ matrix.ruby }}
      - if: ${{ !matrix.target.alpine }}
        run: sh -c "$EXERCISE"
      # Active Support's own dependencies have C extensions.
      - if: ${{ matrix.target.alpine }}
        run: docker run --rm -v "$PWD:/gem" -w /gem ruby:${{ matrix.ruby }}-alpine sh -c "apk add build-base && $EXERCISE"

  publish:
    name: Publish all six
    needs: exercise
    runs-on: ubuntu-latest
    steps:
      - uses: actions/download-artifact@v4
        with:
          pattern: untried-*
          path: pkg
          merge-multiple: true
      - uses: actions/upload-artifact@v4
        with:
          name: gems
          path: pkg/*.gem
          if-no-files-found: error

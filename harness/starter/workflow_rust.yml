      - name: Run the property test
        run: cargo test

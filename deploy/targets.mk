.PHONY: cluster chaos outages simulate

# docker-compose.yml's services as local processes, on throwaway servers.
cluster: .venv/installed-dev
	$(BIN)/python -m tests.operations.cluster $(ARGS)

chaos: .venv/installed-dev
	$(BIN)/python -m tests.operations.chaos $(ARGS)

outages: .venv/installed-dev
	$(BIN)/python -m tests.operations.outage_table $(ARGS)

simulate: .venv/installed-dev
	$(BIN)/python -m tests.simulation $(ARGS)
	$(if $(ARGS),,$(BIN)/python -m tests.controls.machine)

"""The report and its plots. The name `report` is taken by the public function."""

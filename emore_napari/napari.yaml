name: emore-napari
display_name: EMORe
visibility: public
categories: [Image Processing, IO, Measurement, Segmentation, Visualization]
contributions:
  commands:
    - id: emore-napari.read
      title: Open a 5D cardiac scan or result
      python_name: emore_napari.plugin.contributions:get_reader
    - id: emore-napari.workstation
      title: Workstation
      python_name: emore_napari.plugin.menu_entry:WorkstationMenu
    - id: emore-napari.write
      title: Save a cine
      python_name: emore_napari.plugin.contributions:write_layers
  writers:
    - command: emore-napari.write
      display_name: cine video
      layer_types: ["image+"]
      filename_extensions: [".mp4", ".gif"]
    - command: emore-napari.write
      display_name: 5D NIfTI
      layer_types: ["image+"]
      filename_extensions: [".nii", ".nii.gz"]
  readers:
    - command: emore-napari.read
      filename_patterns: 
        ["*.h5", "*.hdf5", "*.mrd", "*.ismrmrd", "*.dat", "*.mat", "*.reading", "*sweep.json",
         "emore://demo", "emore://radial"]
      accepts_directories: false
  sample_data:
    - uri: emore://demo
      reader_plugin: emore-napari
      key: demo
      display_name: Free-running phantom with bulk motion
    - uri: emore://radial
      reader_plugin: emore-napari
      key: radial
      display_name: 3D radial phantom with bulk motion
  widgets:
    - command: emore-napari.workstation
      display_name: Workstation
